from qdob_ros.nodes.corrector.node import main

raise SystemExit(main())
