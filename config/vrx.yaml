# The WAM-V of VRX. Launch with use_sim_time:=true.
#
# VRX publishes no odometry by default. Copy vrx_urdf/wamv_gazebo/urdf/wamv_gazebo.urdf.xacro, make
# its ground_truth_enabled true, and give the copy to competition.launch.py as urdf:=FILE. Or name
# your own filter's odometry here. The thrusters have no time-out.
/**:
  ros__parameters:
    odometry: /wamv/sensors/position/ground_truth_odometry  # in the frame "map"
    # In newtons. If you steer the thrusters, add /wamv/thrusters/left/pos:data and its twin,
    # and give four limits: those two are in radians, such as [-500.0, -500.0, -1.5, -1.5].
    commands:
      - /wamv/thrusters/left/thrust:data
      - /wamv/thrusters/right/thrust:data
    dt: 0.2

/**/controller:
  ros__parameters:
    command_min: [-500.0]  # they take up to 2,353 N, which is too fast for this fence
    command_max: [500.0]
    fence_radius: 50.0
    reference_timeout: 1.0
