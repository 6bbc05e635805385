# A BlueBoat, or another ArduPilot boat with two thrusters, through MAVROS.
#
# To learn, have the autopilot stream LOCAL_POSITION_NED, ATTITUDE and SERVO_OUTPUT_RAW at 10 Hz
# or more. A BlueBoat on ArduRover 4.7 comes with 1 Hz.
#
# To drive, it must be armed and in MANUAL, and MAVROS's system_id must be the autopilot's
# SYSID_MYGCS or MAV_GCS_SYSID (255), or overrides are dropped in silence. A MAVROS on board then
# counts as the ground station, so THE LOST-LINK FAILSAFE NO LONGER FIRES: keep another way to stop.
# The motors must get what is sent, so set
#   PILOT_STEER_TYPE 3 (by default, steering is mirrored astern),
#   MOT_THST_ASYM 1, MOT_THST_EXPO 0, MOT_THR_MIN 0, MOT_THR_MAX 100, MOT_SLEWRATE 0,
#   MANUAL_STR_EXPO 0, and RC1 and RC3 to MIN 1100, TRIM 1500, MAX 1900, DZ 0, not reversed.
# The sticks come back RC_OVERRIDE_TIME (3 s) after the controller falls silent.
/**:
  ros__parameters:
    odometry: /mavros/local_position/odom  # in the frame "map"
    # What the autopilot really sends to the motors, so it learns in any mode. PWM from 1100 to
    # 1900, neutral at 1510, becomes about -1 to 1. Channel 2 is left and reversed; 0 is right.
    commands:
      - /mavros/rc/out:channels[2]*-0.0025+3.775
      - /mavros/rc/out:channels[0]*0.0025-3.775
    dt: 0.2
    # Nothing is learned while it is disarmed, and perhaps being carried.
    enable: /mavros/state:armed

/**/controller:
  ros__parameters:
    # An override moves the sticks, which the autopilot mixes back into left (u0) and right (u1).
    outputs:
      - /mavros/rc/override:channels = 65535  # leaves a channel alone
      - /mavros/rc/override:channels[0] = 1500 + 200*u0 - 200*u1  # steering
      - /mavros/rc/override:channels[2] = 1500 + 200*u0 + 200*u1  # throttle
    command_min: [-0.6]
    command_max: [0.6]
    engaged: false  # the pilot keeps the sticks until dknd/engage
    fence_radius: 25.0
    reference_timeout: 1.0
