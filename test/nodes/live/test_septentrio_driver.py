"""The Septentrio driver's process, against a socket that plays a real log."""

import pytest

from gnss_integrity_nodes.nodes.runtime import topics


def test_it_publishes_what_it_hears_and_sends_nothing(bench, novatel, data, tmp_path):
    shown = (topics.OBSERVATIONS, topics.EPHEMERIDES, topics.RECEIVER_FIX, topics.RECEIVER_ALARMS)
    epochs, ephemerides, fixes, alarms = map(bench.listen, shown)
    receiver = novatel.listen()  # it would answer if it were asked
    bench.start("septentrio_driver", source=receiver.source, cache_folder=tmp_path)
    bench.wait(lambda: receiver.connections)
    log = (data / "formats/sbf/log_0000.sbf").read_bytes()
    bench.wait(lambda: epochs and ephemerides and fixes and alarms, lambda: receiver.send(log))
    assert epochs[0].time.week == 2360
    assert (fixes[-1].latitude, fixes[-1].longitude) == pytest.approx((50.84864, 4.73214), abs=1e-4)
    assert (alarms[0].jamming, alarms[0].spoofing) == ("none", "none")
    assert not receiver.heard
