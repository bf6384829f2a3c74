"""The corrections' process, against a caster and a radio on this machine."""

import subprocess
from dataclasses import replace

import numpy as np
import pytest
from gnss_integrity.msg import Estimate
from pynmeagps import NMEAReader
from rcl_interfaces.msg import Log, ParameterEvent
from rcl_interfaces.srv import GetParameters, ListParameters
from sensor_msgs.msg import NavSatFix

from gnss_integrity_nodes.formats.receivers.rtcm.decoder import RtcmDecoder
from gnss_integrity_nodes.gnss.ephemeris import NavigationRecord
from gnss_integrity_nodes.gnss.observations import ObservationEpoch
from gnss_integrity_nodes.gnss.receiver import BasePosition
from gnss_integrity_nodes.nodes.inputs.source import SourceMessages
from gnss_integrity_nodes.nodes.runtime import topics
from gnss_integrity_nodes.nodes.runtime.conversion import nanoseconds_of, stamp_of

PARAMETER_EVENTS = topics.Topic("/parameter_events", ParameterEvent)
ROSOUT = topics.Topic("/rosout", Log, latched=True)


@pytest.fixture(scope="module")
def station(data):
    """All of the base's log, decoded."""
    records = RtcmDecoder().feed((data / "formats/rtcm3/20221213-010900.rtcm").read_bytes())
    return lambda kind: [record for record in records if isinstance(record, kind)]


def test_a_casters_epochs_come_out_and_its_password_does_not(bench, new_caster, station, tmp_path):
    caster = new_caster()
    caster.needs_gga = True
    (tmp_path / "password").write_text(f"{caster.password}\n")
    caster.password, right = "not yet the rover's", caster.password
    recorded = list(map(bench.listen, (topics.BASE_OBSERVATIONS, topics.DIAGNOSTICS, PARAMETER_EVENTS, ROSOUT)))
    epochs, reports, _, log = recorded
    parameters = {"source": caster.source, "username": caster.username, "password_file": tmp_path / "password"}
    parameters |= {"raw_log_folder": tmp_path / "logs", "stall_timeout_s": 60}
    with (tmp_path / "output").open("wb") as output:
        bench.graph.start("corrections", parameters, stdout=output, stderr=output)
    bench.wait_for(reports, lambda report: "refused the user name or the password" in report.status[0].message)
    caster.password = right

    first = station(ObservationEpoch)[0]
    bench.speak(topics.OBSERVATIONS).publish(SourceMessages("antenna").for_epoch(first, stamp_of(10**12))[1])
    fix = NavSatFix(latitude=34.5, longitude=132.5, altitude=100.0)
    fix.status.status = 0
    bench.speak(topics.RECEIVER_FIX).publish(fix)
    last = bench.wait_for(epochs, lambda epoch: epoch.time.tow_s == first.time.tow_s + 8)
    assert NMEAReader.parse(caster.uploads.splitlines(keepends=True)[0]).lat == 34.5
    assert tuple(last.station_position_ecef_m) == station(BasePosition)[0].position_ecef_m
    assert nanoseconds_of(last.header.stamp) == 10**12 + 8 * 10**9

    names = bench.call(ListParameters, "corrections/list_parameters").result.names
    dump = str(bench.call(GetParameters, "corrections/get_parameters", names=names))
    bench.wait(lambda: any("refused" in line.msg for line in log))
    files = [tmp_path / "output", *(tmp_path / "logs").iterdir(), *bench.graph.folder.rglob("*.*")]
    everything = dump + str(recorded) + "".join(file.read_text(errors="replace") for file in files if file.is_file())
    assert caster.source in dump
    assert "s3cret" not in everything
    assert caster.login not in everything


def test_a_radios_corrections_give_the_estimator_a_fix(bench, novatel, station, base_log, tmp_path):
    """The rover is the base itself, so the baseline is zero."""
    radio = novatel.plug_in(tmp_path / "ttyUSB1")
    estimates, epochs, reports = map(bench.listen, (topics.ESTIMATE, topics.BASE_OBSERVATIONS, topics.DIAGNOSTICS))
    bench.start("estimator")
    bench.start("corrections", source=radio.source, stall_timeout_s=3600)
    navigation, observations = bench.speak(topics.EPHEMERIDES), bench.speak(replace(topics.OBSERVATIONS, depth=100))
    bench.wait(lambda: observations.get_subscription_count() == 2)
    bench.wait(lambda: len({report.status[0].name for report in reports[-2:]}) == 2)
    rover = SourceMessages("antenna")
    for record in station(NavigationRecord):
        rover.add_navigation(record)
    first, *others = station(ObservationEpoch)[:9]
    ephemerides, message = rover.for_epoch(first)
    navigation.publish(ephemerides)
    observations.publish(message)

    def reported(node, key, least):
        def has_it(report):
            status = report.status[0]
            return status.name.endswith(node) and any(v.key == key and int(v.value) >= least for v in status.values)

        bench.wait_for(reports, has_it)

    reported("corrections", "subscribers", 2)
    radio.send(base_log)
    bench.wait(lambda: estimates and epochs and epochs[-1].time.tow_s >= others[-1].time.tow_s)
    reported("estimator", "base_epochs", len(others))
    for epoch in others:
        observations.publish(rover.for_epoch(epoch)[1])
        estimate = bench.wait_for(estimates)
    assert estimate.mode == Estimate.MODE_RTK_FIXED, estimate.note
    np.testing.assert_allclose(estimate.position_ecef_m, station(BasePosition)[0].position_ecef_m, rtol=0, atol=0.01)
    assert radio.heard == b""


@pytest.mark.parametrize("parameters", [{"source": "ntrip://me:s3cret@127.0.0.1/BASE"}, {"password": "s3cret"}])
def test_a_password_among_the_parameters_is_refused_before_they_are_published(bench, parameters):
    child = bench.graph.start("corrections", parameters, stderr=subprocess.PIPE)
    (line,) = child.communicate(timeout=90)[1].decode().splitlines()
    assert child.returncode
    assert "password_file" in line
    assert "s3cret" not in line


def test_no_caster_is_contacted_by_default(bench):
    reports = bench.listen(topics.DIAGNOSTICS)
    bench.start("corrections")
    assert bench.wait_for(reports).status[0].message == "source is not set, so there are no corrections"
