# The simulated twin-thruster boat on calm water, tracking velocities. For goals, see field_day.yaml.
# Topics without a leading slash follow the nodes' namespace.
/**:
  ros__parameters:
    # A boat is learned in its own frame: surge, sway and yaw rate.
    states:
      - odom:twist.twist.linear.x
      - odom:twist.twist.linear.y
      - odom:twist.twist.angular.z
    commands:
      - thrusters/port:data
      - thrusters/starboard:data
    dt: 0.1

/**/controller:
  ros__parameters:
    command_min: [-1.0, -1.0]
    command_max: [1.0, 1.0]
    command_rate: [2.0, 2.0]
    state_weights: [1.0, 0.0, 2.0]  # sway is left to itself
    change_weights: [1.0, 1.0]
    learning_time: 45.0
    dither: [0.6, 0.6]
    reference_timeout: 0.5
    degraded_limit: 0.8

/**/simulator:
  ros__parameters:
    robot: boat
