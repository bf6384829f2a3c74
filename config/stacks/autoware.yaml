# For this package's nodes and gnss_poser, under Autoware. Not run against Autoware.
/**/integrity_monitor:
  ros__parameters:
    map_projector_info: ~/autoware_map/town/map_projector_info.yaml  # set it to your map's
    horizontal_alert_limit_m: 3.0  # set your own; these take RTK, and the antenna above base_link
    cross_track_alert_limit_m: 1.5

# Give it gnss/fix_available as its fix, and this package's frame_id the name of the antenna's link.
/**/gnss_poser:
  ros__parameters:
    base_frame: base_link
    gnss_base_frame: gnss_base_link
    map_frame: map
    buff_epoch: 1
    use_gnss_ins_orientation: false
    gnss_pose_pub_method: 0
