"""ROS 1 and ROS 2 bags, with no ROS installed. `rosbags` loads slowly, so it is imported when a bag is opened."""
