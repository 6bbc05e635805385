# A BlueBoat, or another ArduPilot boat, through MAVROS.
/**:
  ros__parameters:
    states:
      - /mavros/local_position/odom:twist.twist.linear.x
      - /mavros/local_position/odom:twist.twist.linear.y
      - /mavros/local_position/odom:twist.twist.angular.z
    # What the autopilot really sends to the motors, so it learns in any mode. PWM from 1100 to
    # 1900, neutral at 1510, becomes about -1 to 1. Channel 2 is left and reversed; 0 is right.
    commands:
      - /mavros/rc/out:channels[2]*-0.0025+3.775
      - /mavros/rc/out:channels[0]*0.0025-3.775
    dt: 0.2
    # Nothing is learned while it is disarmed, and perhaps being carried.
    enable: /mavros/state:armed
