# For urbannav.launch.py: UrbanNav's Hong Kong car of 2021, with base_link at its IMU.
# The u-blox antennas are at (0, 0.86, -0.31) m from it as right, forward, up, good to about 0.1 m.
# A bag's IMU is turned to forward, left, up as it is read. The CSV file's needs imu_mounting_deg: [0.0, 0.0, -90.0].
/**/replay:
  ros__parameters:
    rate: 1.0
    at_end: exit

/**/estimator:
  ros__parameters:
    imu_lever_arm_m: [0.86, 0.0, -0.31]

/**/imu_mechanization:
  ros__parameters:
    imu_lever_arm_m: [0.86, 0.0, -0.31]
    lever_arm_m: [0.86, 0.0, -0.31]

/**/integrity_monitor:
  ros__parameters:
    horizontal_alert_limit_m: 50.0
    lever_arm_m: [0.86, 0.0, -0.31]
    publish_tf: true

/**/pose_monitor:
  ros__parameters:
    lever_arm_m: [0.86, 0.0, -0.31]
