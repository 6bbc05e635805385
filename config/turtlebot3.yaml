# A TurtleBot3.
/**:
  ros__parameters:
    states:
      - /odom:twist.twist.linear.x
      - /odom:twist.twist.angular.z
    # TwistStamped, as from Jazzy on. For Humble's Twist, leave out "twist.".
    commands:
      - /cmd_vel:twist.linear.x
      - /cmd_vel:twist.angular.z
    dt: 0.1
    # If your base stops when commands stop, say after how long:
    # command_timeout: 0.5
