import math
import re
from dataclasses import replace

import numpy as np
import pytest

from gnss_integrity_nodes.formats.tables.fixes import read_fixes
from gnss_integrity_nodes.formats.tables.imu import read_imu
from gnss_integrity_nodes.gnss.receiver import ImuSample, ReceiverFix
from gnss_integrity_nodes.inertial.alignment import GnssVelocity
from gnss_integrity_nodes.inertial.feed import ImuFeed
from gnss_integrity_nodes.inertial.front_end import ImuFrontEnd
from gnss_integrity_nodes.inertial.increments import NO_IMU
from gnss_integrity_nodes.inertial.rotations import mounting_rotation
from gnss_integrity_nodes.inertial.settings import InertialSettings
from gnss_integrity_nodes.problems import Skipped


def altered(samples, force=1.0, rate=1.0, shift_s=0.0):
    forces = (np.array([sample.specific_force_body_mps2 for sample in samples]) * force).tolist()
    rates = (np.array([sample.angular_rate_body_radps for sample in samples]) * rate).tolist()
    return [ImuSample(sample.time + shift_s, *both) for sample, *both in zip(samples, forces, rates, strict=True)]


def faults(run):
    return [steps.fault for _, steps, _ in run if steps.fault and steps.fault != NO_IMU]


@pytest.mark.parametrize("seed", range(4))
def test_a_sound_imu_a_little_askew_and_late_raises_nothing(simulated, fed, seed):
    drive, samples = simulated(seed, mounting_deg=(3.0, -5.0, 6.0))
    assert faults(fed(drive, altered(samples, shift_s=0.05))) == []


@pytest.mark.parametrize(
    ("change", "message", "remedy"),
    [
        ({"force": 1 / 9.80665}, "set imu_accel_unit to g", {"imu_accel_unit": "g"}),
        ({"rate": 180 / math.pi}, "set imu_gyro_unit to degps", {"imu_gyro_unit": "degps"}),
        ({"shift_s": -18.0}, "UTC taken for GPS time; add 18 to", {"imu_time_offset_s": 18.0}),
        ({"shift_s": 18.0}, "GPS time taken for UTC; add -18 to", {"imu_time_offset_s": -18.0}),
        ({"shift_s": -7.0}, "add about 7 to", {"imu_time_offset_s": 7.0}),
        ({"force": 0.5}, "gravity reads 4.9 m/s2", None),
        ({"force": 1.1}, "gravity reads 10.", None),
        ({"force": 0.0}, "must leave gravity in", None),
        ({"rate": -1.0}, "the gyro turns against the vehicle", None),
    ],
)
def test_a_wrong_set_up_is_named_and_its_remedy_works(simulated, fed, caplog, change, message, remedy):
    drive, samples = simulated()
    samples = altered(samples, **change)
    assert any(message in fault for fault in faults(fed(drive, samples)))
    assert caplog.text.count(message) == 1
    assert caplog.text.count("to imu_time_offset_s") == ("shift_s" in change)
    if remedy:
        assert faults(fed(drive, samples, **remedy)) == []


@pytest.mark.parametrize(
    "mounting_deg", [(0.0, 0.0, -90.0), (0.0, 0.0, 180.0), (180.0, 0.0, 0.0), (90.0, 0.0, 90.0), (0.0, 90.0, 0.0)]
)
def test_following_the_advice_on_axes_leads_to_the_mounting(simulated, fed, mounting_deg):
    drive, samples = simulated(mounting_deg=mounting_deg)
    setting = (0.0, 0.0, 0.0)
    for _ in range(2):  # up, and then forward
        if found := faults(fed(drive, samples, imu_mounting_deg=setting)):
            setting = tuple(map(float, re.search("set imu_mounting_deg to (.*)", found[-1])[1].split(",")))
    assert mounting_rotation(setting) == pytest.approx(mounting_rotation(mounting_deg), abs=0.15)


@pytest.fixture(scope="module")
def boulder(data):
    folder = data / "drives" / "boulder-imu"
    fixes = [fix for fix in read_fixes(folder / "gnss_1934_sf.pos", Skipped()) if isinstance(fix, ReceiverFix)]
    return fixes[:720:4], [
        sample for sample, _ in zip(read_imu(folder / "imu.csv.gz", Skipped()), range(19_900), strict=False)
    ]


@pytest.mark.parametrize(
    ("change", "message"),
    [
        ({}, ""),
        ({"imu_mounting_deg": (0.0, 0.0, 0.0)}, "set imu_mounting_deg to 0, 0, 17"),
        ({"imu_time_offset_s": -18.0}, "UTC taken for GPS time"),
    ],
)
def test_on_a_real_car(boulder, change, message):
    fixes, samples = boulder
    settings = replace(InertialSettings(imu_mounting_deg=(0.0, 0.0, 180.0)), **change)
    feed, waiting, found = ImuFeed(settings, True), ImuFrontEnd(settings).apply(samples), []
    for fix in fixes:
        velocity = GnssVelocity(np.array(fix.velocity_enu_mps), 0.01 * np.eye(3))
        found.append(feed.steps_to(fix.time, waiting, velocity).fault)
    assert message in found[-1] if message else not any(found[5:])
