"""An IMU, and what a car adds to it."""
