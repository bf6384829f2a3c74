"""RTCM 3: observations, base positions and ephemerides."""
