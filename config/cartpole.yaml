# The simulated cartpole. Topics without a leading slash follow the nodes' namespace.
/**:
  ros__parameters:
    states:
      - joint_states:position[slider_to_cart]
      - joint_states:velocity[slider_to_cart]
      - joint_states:position[cart_to_pendulum]
      - joint_states:velocity[cart_to_pendulum]
    angles: ["joint_states:position[cart_to_pendulum]"]
    commands: ["effort_controller/commands:data[0]"]
    dt: 0.05

/**/controller:
  ros__parameters:
    command_min: [-15.0]
    command_max: [15.0]
    state_weights: [1.0, 1.0, 3.0, 1.0]
    change_weights: [0.2]
    horizon: 24
    learning_time: 15.0
    # Under feedback alone, the force's effect cannot be told from the pole's own motion.
    dither: [3.0]
    reference_timeout: 0.5
    degraded_limit: 0.8

/**/simulator:
  ros__parameters:
    robot: cartpole
