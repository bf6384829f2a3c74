# For vehicle.launch.py. docs/vehicle.md explains it, and docs/nodes.md lists every parameter.
/**/ublox_driver:
  ros__parameters:
    source: /dev/ttyACM0
    receiver_ports: [auto]  # the one in use
    rate_hz: 1.0

/**/novatel_driver:
  ros__parameters:
    source: /dev/ttyUSB0
    baud_rate: 115200
    rate_hz: 1.0
    span: false  # true to publish a SPAN system's IMU

# It only listens; docs/receivers.md lists the blocks to enable.
/**/septentrio_driver:
  ros__parameters:
    source: /dev/ttyACM0

/**/estimator:
  ros__parameters:
    imu_lever_arm_m: [0.0, 0.0, 0.0]  # with imu:=true, the antenna from the IMU: forward, left, up

/**/integrity_monitor:
  ros__parameters:
    horizontal_alert_limit_m: 50.0
    lever_arm_m: [0.0, 0.0, 0.0]  # the antenna from base_link: forward, left, up
    # map_origin: [22.3, 114.18, 5.0]  # set it to your map's; without it the first fix is the origin
    publish_tf: false  # true only when nothing else is the parent of base_link

# With imu:=true. Give each imu_ parameter the same value here and for the estimator.
/**/imu_mechanization:
  ros__parameters:
    imu_lever_arm_m: [0.0, 0.0, 0.0]
    lever_arm_m: [0.0, 0.0, 0.0]  # as the monitor's
