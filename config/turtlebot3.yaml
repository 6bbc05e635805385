# A TurtleBot3 Burger. Its base has no time-out: it keeps the last command if its sender is killed.
/**:
  ros__parameters:
    odometry: /odom
    # TwistStamped, as from Jazzy on. For Humble's Twist, leave out "twist.".
    commands:
      - /cmd_vel:twist.linear.x
      - /cmd_vel:twist.angular.z
    dt: 0.1
    # If your base, or a twist_mux before it, stops when commands stop, say after how long:
    # command_timeout: 0.5

/**/controller:
  ros__parameters:
    command_min: [-0.22, -1.5]  # it can turn at 2.84 rad/s, but not while at full speed
    command_max: [0.22, 1.5]
    engaged: false  # teleoperation keeps /cmd_vel until dknd/engage
    fence_radius: 2.0
    reference_timeout: 0.5
