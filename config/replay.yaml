# For replay.launch.py. docs/reference/parameters.md lists every parameter.
/**/replay:
  ros__parameters:
    rate: 1.0
    at_end: exit

/**/integrity_monitor:
  ros__parameters:
    horizontal_alert_limit_m: 50.0
    publish_tf: true
