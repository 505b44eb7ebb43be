"""qdob_torque_test: gives each joint of a supported arm small torques, and reports its answer."""
