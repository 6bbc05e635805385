# The WAM-V of VRX. Launch with use_sim_time:=true.
/**:
  ros__parameters:
    # Any odometry with its twist in the boat's frame; this is the simulator's ground truth.
    states:
      - /wamv/sensors/position/ground_truth_odometry:twist.twist.linear.x
      - /wamv/sensors/position/ground_truth_odometry:twist.twist.linear.y
      - /wamv/sensors/position/ground_truth_odometry:twist.twist.angular.z
    # In newtons. If you steer the thrusters, add /wamv/thrusters/left/pos:data and its twin.
    commands:
      - /wamv/thrusters/left/thrust:data
      - /wamv/thrusters/right/thrust:data
    dt: 0.2
