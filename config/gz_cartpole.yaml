# The pendulum example of gz_ros2_control_demos. Launch with use_sim_time:=true.
#
# Releases from 2025 on start a trajectory controller. Deactivate it, and spawn a
# forward_command_controller/ForwardCommandController named effort_controller, with
# joints: [slider_to_cart] and interface_name: effort. It has no time-out.
/**:
  ros__parameters:
    # Joints go by name, so their order in the message does not matter. The pole hangs down at 0.
    states:
      - /joint_states:position[slider_to_cart]
      - /joint_states:velocity[slider_to_cart]
      - /joint_states:position[cart_to_pendulum]
      - /joint_states:velocity[cart_to_pendulum]
    angles: ["/joint_states:position[cart_to_pendulum]"]
    commands: ["/effort_controller/commands:data[0]"]
    dt: 0.05

# It learns under your dknd/fallback, and then moves the cart to dknd/reference without a swing.
/**/controller:
  ros__parameters:
    command_min: [-50.0]  # N, on a cart of 10 kg
    command_max: [50.0]
    state_weights: [1.0, 0.5, 1.0, 0.5]
    change_weights: [0.02]
    horizon: 30
    dither: [10.0]
    reference_timeout: 0.5
    degraded_limit: 0.8
