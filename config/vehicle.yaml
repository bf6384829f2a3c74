# For vehicle.launch.py. docs/nodes.md lists every parameter.
/**/ublox_driver:
  ros__parameters:
    source: /dev/ttyACM0

/**/novatel_driver:
  ros__parameters:
    source: /dev/ttyUSB0

/**/integrity_monitor:
  ros__parameters:
    horizontal_alert_limit_m: 50.0
    lever_arm_m: [0.0, 0.0, 0.0]  # the antenna from base_link: forward, left, up
    # map_origin: [22.3, 114.18, 5.0]  # set it to your map's; without it the first fix is the origin
    publish_tf: false  # true only when nothing else is the parent of base_link
