"""The ROS 2 nodes. Only this package imports rclpy and messages; each NAME_node.py is the executable NAME."""

import os

# The matrices are small, so threads only cost time. NumPy reads this when a node first imports it.
os.environ.setdefault("OPENBLAS_NUM_THREADS", "1")
