# For urbannav.launch.py: UrbanNav's Hong Kong car of 2021, with base_link at its IMU.
/**/replay:
  ros__parameters:
    rate: 1.0
    at_end: exit

/**/integrity_monitor:
  ros__parameters:
    horizontal_alert_limit_m: 50.0
    # The u-blox antennas, good to about 0.1 m. UrbanNav gives (0, 0.86, -0.31) as right, forward, up.
    lever_arm_m: [0.86, 0.0, -0.31]
    publish_tf: true
