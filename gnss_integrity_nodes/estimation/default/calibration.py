"""The constants of the default method that are fitted to real drives, by benchmarks/calibrate.py."""

from dataclasses import dataclass


@dataclass(frozen=True)
class Calibration:
    # A signal's quality is its C/N0, less shares of the receiver's best and of the signal's own fall from its peak.
    best_cn0_share: float = 0.82
    fall_share: float = 0.75
    variance_decade_db: float = 7.5  # the fall in quality that makes a variance ten times as large
    unlocked_factor: float = 2.6  # on sigmas, while the receiver gives no carrier for the signal

    code_floor_m: float = 1.0
    code_at_35_dbhz_m: float = 3.4
    elevation_power: float = 0.95
    white_share: float = 0.67  # of a pseudorange's variance; the rest is multipath
    lasting_share: float = 0.15  # of its sigma, in addition: multipath that no standing still averages out
    long_width: float = 0.96  # of its switch, in sigmas
    short_width: float = 6.3

    doppler_floor_mps: float = 0.03
    doppler_at_35_dbhz_mps: float = 0.052
    doppler_speed_share: float = 0.009  # an NLOS signal's Doppler error grows with the speed
    carrier_step_m: float = 0.016  # over a second
    carrier_share: float = 0.5  # of that NLOS error, which a locked carrier shows
    rate_width: float = 3.8
    learning_target: float = 1.4  # the mean squared residual, in variances, to which the scales are steered

    horizontal_acceleration_m2ps3: float = 2.2
    wander_m2ps: float = 0.027  # of the position against the integrated velocity
    clock_wander_m2ps: float = 1.0  # of the codes' clock against the oscillator
    scatter_per_s: float = 0.041  # of the innovations' excess variance, which loosens the position
