"""The estimator's process, fed by hand."""

import math
import signal
from dataclasses import replace

import numpy as np
import pytest
from gnss_integrity import msg

from gnss_integrity_nodes.gnss.observations import ObservationEpoch
from gnss_integrity_nodes.nodes.inputs.source import SourceMessages
from gnss_integrity_nodes.nodes.runtime import topics
from gnss_integrity_nodes.nodes.runtime.conversion import to_message


@pytest.fixture
def messages(records):
    source, pairs = SourceMessages("antenna"), []
    for record in records:
        if isinstance(record, ObservationEpoch):
            pairs.append(source.for_epoch(record))
        else:
            source.add_navigation(record)
    return pairs[0][0], [observations for _, observations in pairs]


def value(report, key):
    return int({each.key: each.value for each in report.status[0].values}[key])


def test_late_ephemerides_overload_and_absurd_messages(bench, messages, records, solutions):
    ephemerides, epochs = messages
    estimates, reports = bench.listen(topics.ESTIMATE), bench.listen(topics.DIAGNOSTICS)
    estimator = bench.start("estimator")
    observations, navigation = bench.speak(replace(topics.OBSERVATIONS, depth=100)), bench.speak(topics.EPHEMERIDES)
    bench.wait_for(reports, lambda report: value(report, "subscribers"))

    observations.publish(epochs[0])
    bench.wait(observations.wait_for_all_acked)
    bench.wait_for(reports)
    assert not estimates
    navigation.publish(ephemerides)
    np.testing.assert_array_equal(bench.wait_for(estimates).position_ecef_m, solutions[0].estimate.position_ecef_m)

    estimator.send_signal(signal.SIGSTOP)
    for epoch in epochs[1:30]:
        observations.publish(epoch)
    estimator.send_signal(signal.SIGCONT)
    bench.wait_for(estimates, lambda estimate: estimate.time == epochs[29].time)
    report = bench.wait_for(reports, lambda report: value(report, "epochs") == len(estimates))
    assert value(report, "dropped_epochs") == 30 - len(estimates) > 0
    assert any("overloaded" in report.status[0].message for report in reports)

    navigation.publish(msg.Ephemerides(revision=ephemerides.revision, kepler=[msg.KeplerEphemeris(af0_s=math.nan)]))
    observations.publish(msg.Observations(satellite=["G01"]))
    bench.wait_for(reports, lambda report: value(report, "malformed_messages"))
    sound = [record for record in records if isinstance(record, ObservationEpoch)][30:]
    for epoch, number in zip(sound, (math.nan, math.inf, 1e300, -1.0, 0.0), strict=False):
        absurd = replace(epoch, pseudorange_m=np.full(len(epoch), number), doppler_hz=np.full(len(epoch), number))
        observations.publish(to_message(absurd, msg.Observations()))
        assert not any(use == msg.Signals.USE_USED for use in bench.wait_for(estimates).signals.use)
    observations.publish(to_message(replace(sound[5], satellite=np.full(len(sound[5]), "é")), msg.Observations()))
    bench.wait_for(estimates)

    rest = iter(epochs[40:])
    bench.wait(lambda: observations.publish(next(rest)) or bench.wait_for(estimates).mode == msg.Estimate.MODE_SINGLE)
