from qdob_ros.nodes.guard.node import main

raise SystemExit(main())
