from qdob_ros.nodes.torque_test.node import main

raise SystemExit(main())
