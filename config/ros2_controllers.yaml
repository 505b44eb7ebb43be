# ros2_control's side of the six-axis arm. For another arm, `qdob init` writes such a file.
/**/controller_manager:
  ros__parameters:
    update_rate: 500  # Hz; 1 / sample_time, or a whole multiple of it
    enforce_command_limits: false  # Else efforts are clipped unseen, by default from Kilted on.
    joint_state_broadcaster:
      type: joint_state_broadcaster/JointStateBroadcaster
    effort_controller:
      type: forward_command_controller/ForwardCommandController
      # From Jazzy on, this takes over if the effort controller fails. Humble ignores it.
      fallback_controllers: [fallback_controller]
    fallback_controller:
      type: joint_trajectory_controller/JointTrajectoryController

/**/joint_state_broadcaster:
  ros__parameters:
    publish_dynamic_joint_states: false  # It costs CPU time, and nothing here reads it.

/**/effort_controller:
  ros__parameters:
    joints: [joint1, joint2, joint3, joint4, joint5, joint6]
    interface_name: effort

# Holds the position at which it is activated, with no Python in the loop. It knows no gravity,
# so a joint first sags by about load / p. With the joint's inertia M and w = 40 rad/s:
# p = M w^2, d = 1.4 M w, i = p w / 8. Keep the clamps above the load, or the sag stays.
# Humble reads i_clamp, and Kilted the other two.
/**/fallback_controller:
  ros__parameters:
    joints: [joint1, joint2, joint3, joint4, joint5, joint6]
    command_interfaces: [effort]
    state_interfaces: [position, velocity]
    state_publish_rate: 1000.0  # For Humble. At update_rate itself, it would skip many samples.
    gains:
      joint1: {p: 12.8, d: 0.448, i: 64.0, i_clamp: 4.0, i_clamp_max: 4.0, i_clamp_min: -4.0}
      joint2: {p: 48.0, d: 1.68, i: 240.0, i_clamp: 4.0, i_clamp_max: 4.0, i_clamp_min: -4.0}
      joint3: {p: 32.0, d: 1.12, i: 160.0, i_clamp: 3.0, i_clamp_max: 3.0, i_clamp_min: -3.0}
      joint4: {p: 0.8, d: 0.028, i: 4.0, i_clamp: 1.0, i_clamp_max: 1.0, i_clamp_min: -1.0}
      joint5: {p: 1.6, d: 0.056, i: 8.0, i_clamp: 1.0, i_clamp_max: 1.0, i_clamp_min: -1.0}
      joint6: {p: 0.16, d: 0.0056, i: 0.8, i_clamp: 0.5, i_clamp_max: 0.5, i_clamp_min: -0.5}
