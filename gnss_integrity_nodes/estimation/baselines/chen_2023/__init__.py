"""The loosely coupled inertial filter, and its fault exclusion."""
