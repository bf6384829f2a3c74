"""The states of the lasting errors. `bounded_run` itself fails on a misleading epoch."""

import numpy as np
import pytest

from benchmarks.real_drives import DRIVES
from gnss_integrity_nodes.estimation.common.sky import sky_from
from gnss_integrity_nodes.estimation.default.gnss.range_errors import RangeErrors, dispersion
from gnss_integrity_nodes.estimation.default.gnss.street import Street
from gnss_integrity_nodes.estimation.default.start import first_state
from gnss_integrity_nodes.estimation.default.state import Transition
from gnss_integrity_nodes.integrity.separation import major_sigma_m

STORM = "ionosphere:zenith_m=10,gradient_mmpkm=10"


def test_a_second_frequency_removes_a_storm_and_one_alone_bounds_it(simulated, bounded_run):
    one, two = (bounded_run(*simulated(scene="open-sky", systems="GE", frequencies=count), STORM) for count in (1, 2))
    assert one.mean_error_m > 3
    assert one.mean_vertical_error_m > 8
    assert two.error_m[-1] < 1.5
    assert two.mean_vertical_error_m < one.mean_vertical_error_m - 4
    assert min(one.availability_pct, two.availability_pct) > 90


def test_the_states_give_the_codes_the_covariance_of_the_physical_errors(simulated, inputs_of):
    """Written out for each pair of GPS signals, as docs/model.md has it."""
    inputs = next(inputs_of(*simulated(scene="open-sky", systems="G", frequencies=2, duration_s=1.0)))
    ranges, sky = inputs.ranges, sky_from(inputs.near_ecef_m, inputs.ranges)
    transition, errors = Transition(first_state(ranges), 1.0, np.eye(3)), RangeErrors()
    errors.predict(transition, ranges, sky, [""] * len(ranges))
    design = errors.design(transition, ranges, sky, np.ones(len(ranges)), np.zeros(len(ranges)))

    elevation, azimuth = np.arcsin(sky.sin_elevation), np.arctan2(*sky.direction_enu[:, :2].T)
    zenith_angle = np.arcsin(6371 / 6721 * np.cos(elevation))  # at the shell
    slant = dispersion(ranges) / np.cos(zenith_angle)
    vertical_m = max(np.mean(ranges.ionosphere_m / slant), 4.0)
    pierce_km = 6721 * (np.pi / 2 - elevation - zenith_angle) * np.array([np.sin(azimuth), np.cos(azimuth)])
    same = ranges.satellite[:, None] == ranges.satellite
    gradient_mpkm = max(0.4 * vertical_m, 2.1) / 1000
    ionosphere_m2 = vertical_m**2 * (0.8**2 + 0.15**2 * same) + gradient_mpkm**2 * pierce_km.T @ pierce_km
    expected_m2 = np.outer(slant, slant) * ionosphere_m2 + 0.5**2 * same + 0.25**2 * np.eye(len(ranges))
    expected_m2 += 0.15**2 / np.outer(sky.sin_elevation, sky.sin_elevation)
    assert design @ transition.covariance() @ design.T == pytest.approx(expected_m2, rel=1e-6)


def test_standing_still_does_not_average_multipath_out(data, bounded_run):
    drive = DRIVES["Hong Kong, standing"]
    truth = drive.truth(data)
    records = [r for r in drive.records(data) if not hasattr(r, "doppler_hz") or r.time - truth.start < 90]
    hypotheses = bounded_run(records, truth).estimates[-1].hypotheses
    assert major_sigma_m(hypotheses.covariance_enu_m2[0]) > 1.2
    assert np.hypot(*hypotheses.bias_enu_m[0, :2]) > 1


def street_after(seconds, *, excess=0.0, nlos=0, fall_db=5.0):
    street = Street()
    for second in range(seconds):
        street.note_fading(np.full(10, fall_db), 1.0)
        street.learn(-1.0 if second < 60 else excess, np.arange(10.0) >= nlos, 1.0)
    return street


def test_the_nominal_bias_grows_with_each_sign_of_a_bad_street():
    calm = street_after(300).bias_sigmas()
    assert calm >= 0.5
    assert street_after(300, nlos=3).bias_sigmas() > calm + 8
    assert street_after(300, excess=0.15).bias_sigmas() > calm + 6
    restarted = street_after(300, nlos=3)
    restarted.restart()
    assert restarted.bias_sigmas() > 1.5 * street_after(300, nlos=3).bias_sigmas()
    assert Street().scale > 4


def test_small_residuals_shrink_the_sigmas_only_where_no_signal_fades():
    assert street_after(100, fall_db=0.3).scale < 0.2
    assert street_after(100, fall_db=3.0).scale == 1
    assert street_after(100, fall_db=0.0).scale == 1  # C/N0 is not measured
