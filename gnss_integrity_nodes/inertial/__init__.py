"""Strapdown inertial navigation: increments, alignment, mechanization and checks of the IMU."""
