"""The NovAtel driver's process, against a socket that plays real logs. The IMU's logs are built."""

import math
from itertools import count

import novatel_edie
import numpy as np
import pytest
from novatel_edie import oem

from gnss_integrity_nodes.formats.receivers.novatel.decoder import NovatelDecoder
from gnss_integrity_nodes.gnss.observations import ObservationEpoch
from gnss_integrity_nodes.nodes.runtime import topics
from gnss_integrity_nodes.nodes.runtime.conversion import from_message, nanoseconds_of


def imu_at_rest(first, samples, every=1):
    """RAWIMUSX of an LN200 at 200 Hz."""
    times_s = [1000 + index / 200 for index in range(first, first + samples * every, every)]
    texts = [f"RAWIMUSXA,2300,{s:.3f};00,8,2300,{s:.6f},00000000,803,0,0,0,0,0".encode() for s in times_s]
    return b"".join(b"%%%s*%08x\r\n" % (text, novatel_edie.calculate_crc(text)) for text in texts)


def test_a_span_system_over_tcp(bench, novatel, data, tmp_path):
    shown = (topics.OBSERVATIONS, topics.EPHEMERIDES, topics.RECEIVER_FIX, topics.TRUTH, topics.IMU, topics.DIAGNOSTICS)
    epochs, ephemerides, fixes, poses, samples, reports = map(bench.listen, shown)
    alarms, headings = bench.listen(topics.RECEIVER_ALARMS), bench.listen(topics.HEADING)
    novatel.refused = ["GALINAVEPHEMERISB"]
    settings = {"span": True, "request_heading": True, "rate_hz": 0.02, "stamp_clock": "gnss", "cache_folder": tmp_path}
    bench.start("novatel_driver", source=novatel.listen().source, range_log="RANGECMP", **settings)

    def hears(text, meanwhile=lambda: None):
        return bench.wait_for(reports, lambda report: text in report.status[0].message, meanwhile)

    bench.wait(lambda: "LOG HEADING2B ONNEW" in novatel.commands)
    assert "LOG RAWIMUSXB ONNEW" in novatel.commands
    assert "LOG RANGECMPB ONTIME 50" in novatel.commands
    hears("waiting for raw measurements")

    positions = (data / "formats/novatel/bestpos.gps").read_bytes()
    bench.wait(lambda: fixes and poses, lambda: novatel.send(positions))
    (parser := oem.Parser()).write(positions)
    best = [each for each in parser if getattr(each, "name", "") == "BESTPOS"]
    assert abs(best[0].undulation) > 10
    expected = [(each.latitude, each.longitude, each.height + each.undulation) for each in best]
    assert pytest.approx((fixes[0].latitude, fixes[0].longitude, fixes[0].altitude), abs=1e-5) in expected
    assert poses[0].altitude == pytest.approx(fixes[0].altitude, abs=3)

    text = b"BESTPOSA,COM1,0,50.0,FINESTEERING,2300,1000.000,02000000,5103,16248;SOL_COMPUTED,WAAS,51.0,-114.0,1000.0,"
    text += b'-17.0,WGS84,0.5,0.5,1.0,"131",4.0,0.0,12,12'
    novatel.send(b"#%s*%08x\r\n" % (text, novatel_edie.calculate_crc(text)))
    status = bench.wait_for(fixes, lambda fix: abs(fix.latitude - 51) < 1e-6).status
    assert status.status == status.STATUS_SBAS_FIX

    text = b"HEADING2A,COM1,0,50.0,FINESTEERING,2300,1000.000,02000000,1684,16248;SOL_COMPUTED,NARROW_INT,-1,0,0,0,0.5"
    novatel.send(b"#%s*%08x\r\n" % (text, novatel_edie.calculate_crc(text)))
    north = bench.wait(lambda: headings)[0]
    assert (north.orientation.z, north.orientation.w) == pytest.approx((0.5**0.5, 0.5**0.5))
    assert north.orientation_covariance[8] == pytest.approx(math.radians(0.5) ** 2)

    log = (data / "formats/novatel/20230819-061342qlnav.nov").read_bytes()
    last = [record for record in NovatelDecoder().feed(log) if isinstance(record, ObservationEpoch)][-1]
    novatel.send(log)
    message = bench.wait_for(epochs, lambda epoch: epoch.time.tow_s == last.time.tow_s)
    np.testing.assert_array_equal(from_message(message, ObservationEpoch).carrier_cycles, last.carrier_cycles)
    assert nanoseconds_of(message.header.stamp) == last.time.unix_ns()
    bench.wait(lambda: ephemerides and ephemerides[-1].revision == message.ephemerides_revision)
    assert {each.satellite[0] for each in [*ephemerides[-1].kepler, *ephemerides[-1].glonass]} >= set("GREC")
    assert bench.wait(lambda: alarms)[0].spoofing == "none"
    hears("refused Galileo ephemerides (GALINAVEPHEMERIS): Invalid Message ID")

    novatel.send(imu_at_rest(0, 200))
    bench.wait(lambda: len(samples) == 200)
    force = samples[-1].linear_acceleration
    assert math.dist((force.x, force.y, force.z), (0, 0, 9.8)) < 0.01
    assert (samples[-1].header.frame_id, samples[-1].orientation_covariance[0]) == ("imu_link", -1)
    assert np.diff([nanoseconds_of(sample.header.stamp) for sample in samples]) == pytest.approx(5e6, abs=10)
    firsts = count(200, 200)
    hears("do not measure gravity at rest", lambda: novatel.send(imu_at_rest(next(firsts), 100, every=2)))


def test_a_log_as_the_source(bench, data, tmp_path):
    epochs = bench.listen(topics.OBSERVATIONS)
    bench.start("novatel_driver", source=data / "formats/novatel/test2_rcvr1.ASC", cache_folder=tmp_path)
    bench.wait(lambda: len(epochs) >= 2)
    assert epochs[1].time.tow_s - epochs[0].time.tow_s == 1
    assert not list(tmp_path.iterdir())  # an old log does not replace the receiver's cache
