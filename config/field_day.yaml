# A boat outdoors: the simulated catamaran, in current, wind and waves.
/**:
  ros__parameters:
    odometry: odom
    commands: ["thrusters/port:data", "thrusters/starboard:data"]
    dt: 0.2
    command_min: [-1.0]
    command_max: [1.0]
    fence_radius: 25.0
    reference_timeout: 1.0

    # The simulator's.
    robot: catamaran
    weather: 1.0
