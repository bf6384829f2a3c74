# For this package's nodes and twist_mux, under Nav2 with robot_localization.yaml in the place of AMCL.
# Not run against Nav2 or twist_mux.
/**/integrity_monitor:
  ros__parameters:
    horizontal_alert_limit_m: 5.0  # set your own
    map_origin: [22.3, 114.18, 5.0]  # set it to your map's

/**/twist_mux:
  ros__parameters:
    topics:
      navigation:
        topic: cmd_vel
        timeout: 0.5
        priority: 10
    locks:
      integrity:
        topic: pose_monitor/stop
        timeout: 0.7  # silence locks it too
        priority: 100
