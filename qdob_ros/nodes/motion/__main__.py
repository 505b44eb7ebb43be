from qdob_ros.nodes.motion.node import main

raise SystemExit(main())
