# Jazzy's move_group and Servo, for a UR5 under qdob_controller. docs/moves.md explains them.
/**:
  ros__parameters:
    # MoveIt's other manager asks ros2_control, which knows only the fallback.
    moveit_controller_manager: moveit_simple_controller_manager/MoveItSimpleControllerManager
    moveit_manage_controllers: false
    moveit_simple_controller_manager:
      controller_names: [qdob_controller]
      qdob_controller:
        type: FollowJointTrajectory
        action_ns: follow_joint_trajectory
        default: true
        joints: [shoulder_pan_joint, shoulder_lift_joint, elbow_joint,
                 wrist_1_joint, wrist_2_joint, wrist_3_joint]

    # A goal that is slowed or paused takes longer than planned, and must not be ended for that.
    trajectory_execution:
      execution_duration_monitoring: false

    # These must not be above limits.JOINT.velocity and .acceleration of the controller's file.
    robot_description_planning:
      joint_limits:
        shoulder_pan_joint: {has_velocity_limits: true, max_velocity: 1.5,
                             has_acceleration_limits: true, max_acceleration: 8.0}
        shoulder_lift_joint: {has_velocity_limits: true, max_velocity: 1.5,
                              has_acceleration_limits: true, max_acceleration: 8.0}
        elbow_joint: {has_velocity_limits: true, max_velocity: 1.5,
                      has_acceleration_limits: true, max_acceleration: 8.0}
        wrist_1_joint: {has_velocity_limits: true, max_velocity: 1.5,
                        has_acceleration_limits: true, max_acceleration: 8.0}
        wrist_2_joint: {has_velocity_limits: true, max_velocity: 1.5,
                        has_acceleration_limits: true, max_acceleration: 8.0}
        wrist_3_joint: {has_velocity_limits: true, max_velocity: 1.5,
                        has_acceleration_limits: true, max_acceleration: 8.0}

    robot_description_kinematics:
      arm:
        kinematics_solver: kdl_kinematics_plugin/KDLKinematicsPlugin

    planning_pipelines: [ompl]
    default_planning_pipeline: ompl
    ompl:
      planning_plugins: [ompl_interface/OMPLPlanner]
      request_adapters:
        - default_planning_request_adapters/CheckStartStateBounds
        - default_planning_request_adapters/CheckStartStateCollision
      response_adapters:
        - default_planning_response_adapters/AddTimeOptimalParameterization
        - default_planning_response_adapters/ValidateSolution

    moveit_servo:
      move_group_name: arm
      is_primary_planning_scene_monitor: false
      command_in_type: speed_units
      command_out_type: trajectory_msgs/JointTrajectory
      command_out_topic: qdob_controller/joint_trajectory
      publish_period: 0.01
      publish_joint_positions: true
      publish_joint_velocities: true
      joint_limit_margins: [0.1]
