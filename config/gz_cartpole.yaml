# The cartpole of gz_ros2_control, under its effort controller. Launch with use_sim_time:=true.
/**:
  ros__parameters:
    # Joints go by name, so their order in the message does not matter.
    states:
      - /joint_states:position[slider_to_cart]
      - /joint_states:velocity[slider_to_cart]
      - /joint_states:position[cart_to_pendulum]
      - /joint_states:velocity[cart_to_pendulum]
    angles: ["/joint_states:position[cart_to_pendulum]"]
    commands: ["/effort_controller/commands:data[0]"]
    dt: 0.05
