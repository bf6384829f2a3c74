import numpy as np
import pytest

from gnss_integrity_nodes.gnss.time import GpsTime
from gnss_integrity_nodes.inertial.stamps import StampMap

START = GpsTime(2300, 604_799.0)
MS = 1_000_000


def test_stamps_are_utc_until_an_epoch_says_otherwise():
    stamps = StampMap()
    assert stamps.time_of(START.unix_ns()) == START
    assert not stamps.add_epoch(START.unix_ns(), START)
    assert stamps.add_epoch(5000 * MS, START)
    assert stamps.time_of(7500 * MS) == START + 2.5
    assert stamps.stamp_ns(START + 2.5) == 7500 * MS


def test_a_small_change_is_eased_in_and_keeps_the_samples_evenly_spaced():
    stamps = StampMap()
    stamps.add_epoch(0, START)
    assert not stamps.add_epoch(1020 * MS, START + 1)
    times_s = [stamps.time_of(count * 5 * MS // 2) - START for count in range(2001)]
    assert np.diff(times_s) == pytest.approx(0.0025, rel=0.006)
    assert times_s[-1] == pytest.approx(5 - 0.02)
