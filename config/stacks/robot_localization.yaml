# For two ekf_node processes, named ekf_odom and ekf_map. Not run against the real node.
# Leave this package's publish_tf, publish_odom_tf and publish_map_tf off: these filters give each frame its parent.
# The flags are x, y, z; roll, pitch, yaw; the rates of those six; and the accelerations.
/**/ekf_odom:
  ros__parameters:
    frequency: 30.0
    two_d_mode: true
    world_frame: odom
    odom0: wheel/odometry
    odom0_config: [false, false, false,  false, false, false,  true, true, false,  false, false, true,  false, false, false]

/**/ekf_map:
  ros__parameters:
    frequency: 30.0
    two_d_mode: true
    world_frame: map
    smooth_lagged_data: true  # an epoch's result comes after wheel messages that are newer
    history_length: 2.0
    odom0: wheel/odometry
    odom0_config: [false, false, false,  false, false, false,  true, true, false,  false, false, true,  false, false, false]
    # With the yaw. Without it the filter drives the wheels' speed off in a direction of its own.
    odom1: gnss/odometry
    odom1_config: [true, true, false,  false, false, true,  false, false, false,  false, false, false,  false, false, false]
