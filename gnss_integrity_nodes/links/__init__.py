"""Live connections to receivers and casters, with no ROS in them."""
