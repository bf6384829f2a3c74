"""The real F9P log through a pseudo-terminal, and through the driver's, the estimator's and the monitor's processes."""

import math
import random
import signal
import time

import numpy as np
import pymap3d
import pytest
from gnss_integrity.msg import ProtectionLevel
from pyubx2 import UBXReader

from gnss_integrity_nodes.estimation.settings import EstimatorSettings
from gnss_integrity_nodes.formats.drive.stream import read_drive
from gnss_integrity_nodes.integrity.settings import IntegritySettings
from gnss_integrity_nodes.nodes.runtime import topics
from gnss_integrity_nodes.nodes.runtime.conversion import nanoseconds_of
from gnss_integrity_nodes.pipeline import solve
from gnss_integrity_nodes.problems import Skipped


def available(level):
    return level.status == ProtectionLevel.STATUS_AVAILABLE


class Vehicle:
    """The receiver sends an epoch when the last has its result, so that a busy machine loses none."""

    def __init__(self, bench, receiver, folder):
        self.bench, self.receiver, self.folder, self.nodes = bench, receiver.plug_in(folder / "ttyACM0"), folder, {}
        self.levels, self.reports = bench.listen(topics.PROTECTION_LEVEL), bench.listen(topics.DIAGNOSTICS)
        self.estimates = bench.listen(topics.ESTIMATE)

    def start(self, *names):
        folders = {"cache_folder": self.folder / "cache", "raw_log_folder": self.folder / "logs"}
        driver = {"source": self.receiver.source, "stall_timeout_s": 3600, **folders}
        set_ups = self.receiver.set_ups
        for name in names:
            self.nodes[name] = self.bench.start(name, **(driver if name == "ublox_driver" else {}))
        for name in names:
            self.hears(name, "")
        self.bench.wait(lambda: "ublox_driver" not in names or self.receiver.set_ups > set_ups)

    def kill(self, name):
        self.nodes[name].kill()
        self.nodes[name].wait()

    def hears(self, node, text, meanwhile=lambda: None):
        def says(report):
            return report.status[0].name.endswith(node) and text in report.status[0].message

        return self.bench.wait_for(self.reports, says, meanwhile)

    def level_of(self, tow_s):
        return next((each for each in self.levels if each.time.tow_s == tow_s and not each.estimator_silent), None)

    def step(self, patience_s=math.inf):
        tow_s, end_s = self.receiver.tick(), time.monotonic() + patience_s
        self.bench.wait(lambda: self.level_of(tow_s) or time.monotonic() > end_s)
        return self.level_of(tow_s)

    def drive_until(self, wanted=available):
        """For while nodes are still finding each other."""
        self.bench.wait(lambda: (level := self.step(patience_s=2.0)) and wanted(level))

    def withdraws(self, meanwhile=lambda: None):
        assert not available(self.bench.wait_for(self.levels, lambda level: level.estimator_silent, meanwhile))


@pytest.fixture
def vehicle(bench, f9p, tmp_path):
    return Vehicle(bench, f9p, tmp_path)


def test_protection_levels_come_out_and_positions_agree_with_the_receivers_own(bench, vehicle, f9p_log):
    fixes, own_fixes = bench.listen(topics.FIX), bench.listen(topics.RECEIVER_FIX)
    vehicle.start("estimator", "integrity_monitor", "ublox_driver")
    vehicle.drive_until(lambda level: True)
    while (level := vehicle.step()).time.tow_s != f9p_log[-1][0]:
        pass
    assert abs(nanoseconds_of(level.header.stamp) - time.time_ns()) < 300e9  # the host's clock, not the log's year
    bench.wait(lambda: any(fix.header == level.header for fix in fixes))

    parsed = [UBXReader.parse(data) for _, messages in f9p_log for name, data in messages if name == "NAV-PVT"]
    own = {round(pvt.iTOW / 1000): (pvt.lat, pvt.lon, pvt.height / 1000) for pvt in parsed}
    ours = {nanoseconds_of(fix.header.stamp): (fix.latitude, fix.longitude, fix.altitude) for fix in fixes}
    levels = [level for level in vehicle.levels if available(level) and round(level.time.tow_s) in own]
    east_m, north_m, up_m = np.transpose(
        [
            pymap3d.geodetic2enu(*ours[nanoseconds_of(level.header.stamp)], *own[round(level.time.tow_s)])
            for level in levels
        ]
    )
    apart_m = np.hypot(east_m, north_m)
    print(f"{len(levels)} available; apart: median {np.median(apart_m):.2f} m, at most {apart_m.max():.2f} m")
    assert len(levels) > 160
    # The receiver's own fix has the broadcast ionosphere's error, which test_real_drives.py shows to be 6 m here.
    assert np.median(apart_m) < 6 + 1
    assert all(apart_m < [6 + level.horizontal_m for level in levels])
    assert all(abs(up_m) < [level.vertical_m for level in levels])

    assert abs(parsed[50].height - parsed[50].hMSL) > 1000  # so the next line tells the two heights apart
    assert own[round(parsed[50].iTOW / 1000)] in [
        pytest.approx((fix.latitude, fix.longitude, fix.altitude), abs=1e-6) for fix in own_fixes
    ]

    (log,) = (vehicle.folder / "logs").iterdir()
    bench.wait(lambda: log.read_bytes() == vehicle.receiver.sent)
    *_, offline = solve(read_drive([log], Skipped()), EstimatorSettings(), IntegritySettings())
    bench.wait(lambda: vehicle.estimates[-1].time == level.time)
    assert vehicle.estimates[-1].position_ecef_m == pytest.approx(offline.estimate.position_ecef_m, abs=0.01)


def test_no_failure_leaves_available_standing_and_the_chain_recovers_with_its_ephemerides(bench, vehicle, f9p):
    own_fixes = bench.listen(topics.RECEIVER_FIX)
    vehicle.start("estimator", "integrity_monitor", "ublox_driver")
    vehicle.drive_until(lambda level: available(level) and level.horizontal_m < 15)
    f9p.muted = {"RXM-SFRBX"}  # from here on, only remembered ephemerides can give a position
    for _ in range(2):  # the cache is saved between two reports
        vehicle.hears("ublox_driver", "")

    for name in ("ublox_driver", "estimator"):
        vehicle.kill(name)
        vehicle.withdraws()
        vehicle.start(name)
        vehicle.drive_until()

    vehicle.kill("integrity_monitor")
    assert 0 < nanoseconds_of(vehicle.levels[-1].valid_for) <= 1.6e9  # which is all that a dead monitor leaves
    vehicle.start("integrity_monitor")
    vehicle.drive_until()

    f9p.unplug()
    set_ups = f9p.set_ups
    f9p.enabled.clear()
    no_fix = bench.wait_for(own_fixes, lambda fix: fix.status.status == -1)
    assert np.isnan([no_fix.latitude, no_fix.longitude, no_fix.altitude]).all()
    vehicle.withdraws()
    assert vehicle.hears("ublox_driver", "No such file").status[0].level == b"\x02"
    f9p.plug_in(vehicle.folder / "ttyACM0")
    bench.wait(lambda: f9p.set_ups > set_ups)
    vehicle.drive_until()

    def send_noise(noise=random.Random(0)):  # noqa: B008
        f9p.send(b"\xb5\x62\x02\x15" + noise.randbytes(400))

    vehicle.withdraws(send_noise)
    heard = len(vehicle.levels)
    vehicle.hears("ublox_driver", "check the cable", send_noise)
    assert not any(map(available, vehicle.levels[heard:]))
    vehicle.drive_until()

    epochs = bench.listen(topics.OBSERVATIONS)
    vehicle.drive_until(lambda level: epochs)
    vehicle.nodes["estimator"].send_signal(signal.SIGSTOP)  # as an overload that makes it miss twenty epochs
    backlog = [f9p.tick() for _ in range(20)]
    bench.wait(lambda: epochs[-1].time.tow_s == backlog[-1])
    vehicle.withdraws()
    vehicle.nodes["estimator"].send_signal(signal.SIGCONT)
    vehicle.hears("estimator", "overloaded: dropping old epochs")
    bench.wait(lambda: vehicle.level_of(backlog[-1]))
    assert not all(map(vehicle.level_of, backlog))
    vehicle.drive_until()

    for node in vehicle.nodes.values():
        node.send_signal(signal.SIGINT)
    assert [node.wait(60) for node in vehicle.nodes.values()] == [0, 0, 0]
