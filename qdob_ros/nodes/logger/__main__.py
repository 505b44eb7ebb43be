from qdob_ros.nodes.logger.node import main

raise SystemExit(main())
