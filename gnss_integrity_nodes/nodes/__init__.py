"""The ROS 2 nodes. Only this package imports rclpy and messages; each NAME_node.py is the executable NAME."""
