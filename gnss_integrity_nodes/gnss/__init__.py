"""Time, signals, observations, ephemerides, orbits and the atmosphere. Knows nothing of files or ROS."""
