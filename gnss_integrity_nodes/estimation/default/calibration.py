"""Every constant of the default method that was fitted to real drives. docs/integrity.md says how, and on what."""

from dataclasses import dataclass


@dataclass(frozen=True)
class Calibration:
    # A signal's quality is its C/N0, less shares of the receiver's best and of the signal's own fall from its peak.
    best_cn0_share: float = 0.82
    fall_share: float = 0.5
    variance_decade_db: float = 6.3  # the fall in quality that makes a variance ten times as large
    unlocked_factor: float = 2.6  # on sigmas, while the receiver gives no carrier for the signal

    code_floor_m: float = 1.5
    code_at_35_dbhz_m: float = 3.4
    glonass_floor_factor: float = 4.0  # for its inter-channel biases
    elevation_power: float = 0.83
    long_width: float = 0.96
    short_width: float = 6.3
    second_band_repeats: float = 1.15
    white_share: float = 0.67  # of a pseudorange's variance; the rest persists
    persistence_s: float = 20.0
    persistence_m: float = 7.6
    first_repeats: float = 2.1  # a signal's first pseudorange has no history to check it against

    # Errors that never average out.
    lasting_floor_m: float = 0.5
    lasting_share: float = 0.15  # of a pseudorange's sigma
    atmosphere_slope_m: float = 0.75

    doppler_floor_mps: float = 0.03
    doppler_at_35_dbhz_mps: float = 0.052
    doppler_speed_share: float = 0.009  # a reflection's Doppler error grows with the speed
    doppler_persistence_s: float = 1.5
    carrier_step_m: float = 0.016  # over a second
    carrier_share: float = 0.5  # of a reflection's Doppler error that a locked carrier shows
    rate_width: float = 3.8
    rate_caution_at_35_dbhz: float = 100.0

    # Scales of the variances, which are learned from the residuals.
    code_learning_s: float = 240.0
    doppler_learning_s: float = 3.0
    street_learning_s: float = 18.0
    learning_target: float = 1.2
    least_scale: float = 0.8
    first_street_scale: float = 4.5

    horizontal_acceleration_m2ps3: float = 2.2
    # These two are for hills, and were not fitted: the drives are flat, and would ask for far less.
    vertical_acceleration_m2ps3: float = 0.02  # at 10 m/s
    slope_persistence_s: float = 30.0
    smoothness: float = 0.2
    wander_m2ps: float = 0.027  # of position and clock against the integrated rates
    clock_noise_m2ps: float = 0.0011
    drift_learning_s: float = 16.5
    clock_jump_sigmas: float = 6.9
    clock_jump_spreads: float = 1.9
    dissent_sigmas: float = 0.5
    dissent_per_s: float = 0.041

    # The protection level's margin for reflections that pass their switches, in sigmas of the lasting errors.
    # It was chosen on simulated canyons, as no real drive needs it.
    bias_sigmas: float = 0.8
    reflected_bias_sigmas: float = 12.0  # more, times the share of signals that were lately switched off
    reflected_doubling_share: float = 0.17  # at which that counts twice
    street_bias_sigmas: float = 4.0  # more, times the logarithm of the street's scale

    # The published covariance takes this share of each satellite's lasting error, and the protection level all.
    accuracy_share: float = 0.4
    separation_share: float = 0.3  # and this share of the scatter of the hypotheses' solutions
