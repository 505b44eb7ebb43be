from qdob_ros.nodes.simulator.node import main

raise SystemExit(main())
