import io
from collections import Counter

import numpy as np
import pytest
from pyrtcm import RTCMReader, crc2bytes

from gnss_integrity_nodes.formats.receivers.rtcm.decoder import UNDATED, RtcmDecoder
from gnss_integrity_nodes.gnss.ephemeris import GlonassEphemeris, KeplerEphemeris
from gnss_integrity_nodes.gnss.observations import ObservationEpoch
from gnss_integrity_nodes.gnss.receiver import BasePosition
from gnss_integrity_nodes.gnss.time import GpsTime

JAPAN = "rtcm3/20221213-010900.rtcm"
WEEK_END = "rtcm3/week-rollover-STR24.rtcm3"
MIXED = "rtcm3/mixed-msm-legacy.rtcm"
EARLY = "rtcm3/GMSD7_20121014.rtcm3"
NTRIP = "rtcm3/ntrip_encode_none.bin"
SOME_WEEK = GpsTime(2100, 302_400.0)


def frames_of(data):
    """As pyrtcm cuts them."""
    frames = (raw for raw, _ in RTCMReader(io.BytesIO(data), parsed=False, quitonerror=0))
    return [raw for raw in frames if crc2bytes(raw[:-3]) == raw[-3:]]


def number(frame):
    return frame[3] << 4 | frame[4] >> 4


def with_field(frame, first_bit, width, change):
    bits, shift = int.from_bytes(frame[:-3], "big"), 8 * (len(frame) - 6) - first_bit - width
    old = bits >> shift & (1 << width) - 1
    body = (bits ^ (old ^ change(old) & (1 << width) - 1) << shift).to_bytes(len(frame) - 3, "big")
    return body + crc2bytes(body)


def epochs_of(frames, near=SOME_WEEK):
    return [record for record in RtcmDecoder(near=near).feed(b"".join(frames)) if isinstance(record, ObservationEpoch)]


@pytest.mark.parametrize(
    ("name", "start", "epochs", "ephemerides"),
    [
        (JAPAN, GpsTime(2240, 176_962.0), 60, 177),
        (WEEK_END, GpsTime(2009, 604_209.0), 1134, 622),  # its message 1013 says 2018-07-14
        (NTRIP, GpsTime(2328, 76_465.0), 33, 132),
    ],
)
def test_log_is_dated_by_itself_and_agrees_with_rtklib(name, start, epochs, ephemerides, content, decoded, rtklib):
    log, reference = decoded(name), rtklib.decode("rtcm", content(name), start)
    assert [epoch.time for epoch in log.of(ObservationEpoch)] == [start + second for second in range(epochs)]
    assert len(log.of(KeplerEphemeris | GlonassEphemeris)) == ephemerides
    assert "damaged records" not in log.skipped
    flags = rtklib.compare_epochs(log.records, reference)
    assert (flags.half == flags.their_half).all()
    assert not (flags.their_slip & ~flags.slip).any() and flags.slip.mean() < 0.05
    assert not rtklib.compare_ephemerides(log.records, reference)
    assert max(abs(record.toe - start) for record in log.of(KeplerEphemeris | GlonassEphemeris)) < 86_400


def test_ephemerides_alone_agree_with_rtklib(content, decoded, rtklib):
    log = decoded("rtcm3/eph.rtcm")
    assert len(log.records) == 1712
    near = log.of(GlonassEphemeris)[0].toe
    assert not rtklib.compare_ephemerides(log.records, rtklib.decode("rtcm", content("rtcm3/eph.rtcm"), near))


def test_early_log_is_dated_by_its_leap_seconds(content, decoded, rtklib):
    epochs, start = decoded(EARLY).of(ObservationEpoch), GpsTime.from_calendar(2012, 10, 13, 23, 59, 44)
    assert [epoch.time for epoch in epochs] == [start + second for second in range(257)]
    assert all({name[0] for name in epoch.satellite} == set("GRJC") for epoch in epochs)
    # RTKLIB puts this receiver's BeiDou 14 s late, so it gets the other systems, with QZSS ending each epoch.
    frames = [frame for frame in frames_of(content(EARLY)) if number(frame) != 1127]
    frames = [with_field(frame, 54, 1, lambda _: 0) if number(frame) == 1117 else frame for frame in frames]
    reference = rtklib.decode("rtcm", b"".join(frames), start)
    rtklib.compare_epochs(epochs, reference)
    assert not rtklib.compare_ephemerides(decoded(EARLY).records, reference)


def test_base_position_agrees_with_rtklib(content, decoded, rtklib):
    for name, count in (JAPAN, 54), (NTRIP, 7):
        state = rtklib.library.rtcm_t()
        rtklib.library.init_rtcm(state)
        for byte in content(name):
            rtklib.library.input_rtcm3(state, byte)
        positions = decoded(name).of(BasePosition)
        assert len(positions) == count
        assert positions[-1].position_ecef_m == pytest.approx([state.sta.pos[axis] for axis in range(3)], abs=1e-6)


def test_log_without_a_week_waits_for_one(content, decoded):
    assert decoded(MIXED).skipped[UNDATED] == 4 * 34
    decoder = RtcmDecoder()
    assert all(isinstance(record, BasePosition) for record in decoder.feed(content(MIXED)))
    assert decoder.is_waiting_for_week
    decoder.set_time(SOME_WEEK)
    assert [epoch.time for epoch in decoder.finish()] == [GpsTime(2100, 378_237.0 + second) for second in range(34)]


def test_a_wrong_given_week_is_named_once(content, caplog):
    RtcmDecoder("base", near=GpsTime(2320, 76_000.0)).feed(content(NTRIP)[:12_000])
    assert caplog.text.count("base: the data is of GPS week 2328, but week 2320 was given") == 1


def legacy_frames(data):
    frames = [frame for frame in frames_of(data) if number(frame) in (1004, 1012)]
    return [with_field(frame, 51, 1, lambda _: 0) if number(frame) == 1012 else frame for frame in frames]


def test_legacy_messages_agree_with_rtklib(content, rtklib):
    frames = legacy_frames(content(MIXED))
    rtklib.compare_epochs(epochs_of(frames), rtklib.decode("rtcm", b"".join(frames), GpsTime(2100, 378_000.0)))


def test_msm_wins_over_legacy_messages(content):
    frames = frames_of(content(MIXED))
    both, msm = epochs_of(frames), epochs_of(frame for frame in frames if number(frame) > 1070)
    assert len(both) == 34
    for ours, theirs in zip(both, msm, strict=True):
        assert sorted(zip(ours.satellite, ours.signal, map(repr, ours.carrier_cycles), strict=True)) == sorted(
            zip(theirs.satellite, theirs.signal, map(repr, theirs.carrier_cycles), strict=True)
        )


def test_legacy_carrier_rollover_is_undone_and_a_lock_reset_is_a_slip(content):
    frames = legacy_frames(content(MIXED))[20::2]
    phase_bit, lock_bit = 64 + 31, 64 + 51  # of the first satellite
    half_step = round(750 * 0.190293672798 / 0.0005)
    rolled = [with_field(frame, phase_bit, 20, lambda old: old + half_step) for frame in frames[1:4]]
    frames = [with_field(frame, phase_bit, 20, lambda old: old - half_step) for frame in frames]
    clean = epochs_of(frames)
    reset = with_field(frames[4], lock_bit, 7, lambda _: 0)
    epochs = epochs_of([frames[0], *rolled, reset, frames[5]])
    assert [bool(epoch.loss_of_lock[0]) for epoch in epochs] == [True, False, False, False, True]
    assert epochs[2].carrier_cycles[0] == pytest.approx(clean[2].carrier_cycles[0], abs=0.003)


def encoded_by_rtklib(rtk, data, start, kinds):
    state, frames = rtk.rtcm_t(), []
    rtk.init_rtcm(state)
    state.time = rtk.gpst2time(start.week, start.tow_s)
    for byte in data[:20_000]:
        if rtk.input_rtcm3(state, byte) == 1:
            for kind in kinds:
                assert rtk.gen_rtcm3(state, kind, 0, kind != kinds[-1])
                frames.append(bytes(state.buff[index] for index in range(state.nbyte)))
            state.nbyte = 0
    return frames


@pytest.mark.parametrize("kind", [4, 5, 6, 7])
def test_each_msm_kind_as_rtklib_encodes_it(kind, content, rtklib):
    start = GpsTime(2328, 76_465.0)
    frames = encoded_by_rtklib(rtklib.library, content(NTRIP), start, (1070 + kind, 1090 + kind))
    epochs = epochs_of(frames, start)
    rtklib.compare_epochs(epochs, rtklib.decode("rtcm", b"".join(frames), start))
    assert np.isfinite(epochs[-1].doppler_hz).any() == (kind in (5, 7))


def test_epoch_comes_with_its_last_message_even_if_that_is_unsupported(content):
    decoder = RtcmDecoder(near=GpsTime(2240, 176_000.0))
    enders = [
        number(frame)
        for frame in frames_of(content(JAPAN))[:60]
        if any(isinstance(record, ObservationEpoch) for record in decoder.feed(frame))
    ]
    assert len(enders) >= 4 and set(enders) == {1137}


def test_caster_that_ends_every_message_gives_whole_epochs_from_the_second(content):
    frames = [with_field(frame, 54, 1, lambda _: 0) for frame in frames_of(content(MIXED)) if number(frame) > 1070]
    systems = [{name[0] for name in epoch.satellite} for epoch in epochs_of(frames)]
    assert systems == [set()] + [{"G", "R"}] * 33  # the first GPS message is empty


def test_another_station_is_a_slip(content):
    frames = [frame for frame in frames_of(content(MIXED)) if number(frame) > 1070][-6:]
    epochs = epochs_of(frames[:4] + [with_field(frame, 12, 12, lambda old: old + 1) for frame in frames[4:]])
    assert not epochs[1].loss_of_lock.any()
    np.testing.assert_array_equal(epochs[2].loss_of_lock, np.isfinite(epochs[2].carrier_cycles))


def test_ntrip_captures_agree_and_chunks_may_split_frames(content, decoded):
    assert repr(decoded("rtcm3/ntrip_encode_chunked.bin").records) == repr(decoded(NTRIP).records)
    assert Counter(map(number, frames_of(content(NTRIP)))).total() == decoded(NTRIP).frames
    data = content(NTRIP)[:9000]
    pieces = [data[start : start + 100] for start in range(0, len(data), 100)]
    response = b"HTTP/1.1 200 OK\r\nTransfer-Encoding: chunked\r\n\r\n" + b"".join(
        b"64\r\n%b\r\n" % piece for piece in pieces
    )
    decoder = RtcmDecoder()
    records = [record for start in range(0, len(response), 3) for record in decoder.feed(response[start : start + 3])]
    assert records and repr(records) == repr(RtcmDecoder().feed(data))
    assert RtcmDecoder.recognises(response)


def seen(epochs):
    return [(epoch.time, repr(epoch.pseudorange_m.tolist())) for epoch in epochs]


def in_order(frames, order):
    """The messages of each epoch in this order, of which the last says that it is."""
    by_number = [[frame for frame in frames if number(frame) == each] for each in order]
    return [
        with_field(frame, 54, 1, (lambda _: 0) if number(frame) == order[-1] else (lambda _: 1))
        for epoch in zip(*by_number, strict=False)
        for frame in epoch
    ]


@pytest.mark.parametrize("order", [(1077, 1087, 1097), (1087, 1077), (1077, 1087)])
@pytest.mark.parametrize(("day", "late_ms"), [(0, 0), (3, 0), (None, 1000), (None, -2000), (None, 18_000)])
def test_glonass_joins_its_epoch_whatever_its_day_and_leap_seconds(content, order, day, late_ms):
    def spoiled(frame):
        frame = with_field(frame, 27, 27, lambda old: old + late_ms)
        return frame if day is None else with_field(frame, 24, 3, lambda _: day)

    frames, near = in_order(frames_of(content(NTRIP)[:15_000]), order), GpsTime(2328, 76_000.0)
    plain, epochs = epochs_of(frames, near), epochs_of([spoiled(f) if number(f) == 1087 else f for f in frames], near)
    assert [epoch.time for epoch in epochs] == [epoch.time for epoch in plain]
    assert seen(epochs[1:]) == seen(plain[1:])
    assert ("R" in epochs[0].satellite.astype("U1")) == (not late_ms)  # one message does not prove the leap seconds


def test_a_lost_stretch_does_not_put_glonass_into_an_earlier_epoch(content):
    frames, near = in_order(frames_of(content(NTRIP)[:15_000]), (1077, 1087)), GpsTime(2328, 76_000.0)
    plain, epochs = epochs_of(frames, near), epochs_of(frames[:5] + frames[7:], near)
    assert set(epochs[2].satellite.astype("U1")) == {"G"}
    assert seen(epochs[3:]) == seen(plain[4:])


@pytest.mark.parametrize("repeats", [True, False])
def test_an_early_log_that_opens_with_its_ephemerides_gets_its_own_week(content, caplog, repeats):
    frames = frames_of(content(EARLY))
    ephemerides = [frame for frame in frames if number(frame) in (1019, 1020)]
    rest = [frame for frame in frames[:200] if repeats or frame not in ephemerides]
    records = RtcmDecoder().feed(b"".join(ephemerides + rest))
    assert {record.time.week for record in records if isinstance(record, ObservationEpoch)} == {1709, 1710}
    toes = [record.toe for record in records if isinstance(record, KeplerEphemeris | GlonassEphemeris)]
    assert len(toes) >= 31 and {toe.week for toe in toes} <= {1709, 1710}
    assert not caplog.text


def test_a_week_that_nothing_settles_is_named(content, caplog):
    RtcmDecoder().feed(b"".join(frame for frame in frames_of(content(EARLY)) if number(frame) in (1019, 1077)))
    assert caplog.text.count("if it is of 2012, give --gps-week") == 1


def test_legacy_messages_of_one_frequency_as_rtklib_encodes_them(content, rtklib):
    start = GpsTime(2328, 76_465.0)
    frames = encoded_by_rtklib(rtklib.library, content(NTRIP), start, (1001, 1002, 1073, 1010))
    epochs = (decoder := RtcmDecoder(near=start)).feed(b"".join(frames))
    rtklib.compare_epochs(epochs, rtklib.decode("rtcm", b"".join(frames), start))
    assert set(epochs[-1].satellite.astype("U1")) == {"G", "R"}
    assert [decoder.skipped.counts["corrections", f"RTCM {kind} messages"] for kind in (1001, 1073)] == [
        len(epochs)
    ] * 2
