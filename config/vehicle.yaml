# For vehicle.launch.py. docs/vehicle.md explains it, and docs/reference/parameters.md lists every parameter.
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

/**/integrity_monitor:
  ros__parameters:
    horizontal_alert_limit_m: 50.0
    # map_origin: [22.3, 114.18, 5.0]  # set it to your map's; without it the first fix is the origin
    # map_projector_info: /maps/town/map_projector_info.yaml  # in its place, for Autoware's maps
    publish_tf: false  # true only when nothing else is the parent of base_link

# The antenna's and the IMU's places come from /tf_static. Without a URDF, give them to all the nodes at once:
# /**:
#   ros__parameters:
#     lever_arm_m: [0.0, 0.0, 0.0]  # the antenna from base_link: forward, left, up
#     imu_lever_arm_m: [0.0, 0.0, 0.0]  # the antenna from the IMU
#     imu_mounting_deg: [0.0, 0.0, 0.0]
#     heading_baseline_m: [1.0, 0.0, 0.0]  # with two antennas, and the driver's request_heading
