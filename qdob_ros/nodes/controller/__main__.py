from qdob_ros.nodes.controller.node import main

raise SystemExit(main())
