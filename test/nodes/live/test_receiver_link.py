"""A driver's link to its receiver, without ROS."""

import gzip
import os
import random
import time
from types import SimpleNamespace

import pytest
from pyubx2 import GET, UBXMessage

from gnss_integrity_nodes.formats.receivers.commands import Command, Line, Reply
from gnss_integrity_nodes.gnss.observations import ObservationEpoch
from gnss_integrity_nodes.links import dialogue as dialogue_module
from gnss_integrity_nodes.links import link as link_module
from gnss_integrity_nodes.links import makes
from gnss_integrity_nodes.links.dialogue import ANSWER_WAIT_S, Dialogue
from gnss_integrity_nodes.links.link import Link
from gnss_integrity_nodes.links.load import LineLoad
from gnss_integrity_nodes.links.ports import opener
from gnss_integrity_nodes.links.raw_log import RawLog
from gnss_integrity_nodes.links.receiver import FilePlayer, Receiver
from gnss_integrity_nodes.links.settings import DriverSettings, NovatelSettings, UbloxSettings
from gnss_integrity_nodes.problems import InputError

AUTO = UbloxSettings(receiver_ports=("auto",))


class Sink(list):
    deliver = list.append

    def interrupted(self):
        self.append("interrupted")

    def epochs(self):
        return [record for record in self if isinstance(record, ObservationEpoch)]


@pytest.fixture
def connect(running, monkeypatch):
    monkeypatch.setattr(link_module, "_FIRST_RETRY_S", 0.02)

    def start(source, patience_s=60.0, stall_timeout_s=60.0, raw_log=None, of_make=UbloxSettings(), **settings):  # noqa: B008
        driver, sink = DriverSettings(source=source, **settings), Sink()
        make = (makes.ublox if isinstance(of_make, UbloxSettings) else makes.novatel)(driver, of_make)
        receiver = Receiver(make, sink, listen_only=driver.listen_only, patience_s=patience_s)
        timing = {"stall_timeout_s": stall_timeout_s, "longest_retry_s": 0.05}
        link = running(Link(source, opener(source, 115_200, 5.0), receiver, raw_log, **timing))
        return SimpleNamespace(sink=sink, state=lambda: link.condition(receiver.condition()))

    return start


def test_an_m8t_is_set_up_with_the_messages_that_it_knows(m8t, connect, until, tmp_path):
    driver = connect(m8t.plug_in(tmp_path / "ttyACM0").source, rate_hz=5.0)
    until(lambda: m8t.set_ups)
    assert [command.identity for command in m8t.commands] == ["CFG-MSG"] * 5 + ["CFG-ITFM", "CFG-RATE"]
    assert (m8t.commands[5].enable, m8t.commands[5].cwThreshold, m8t.commands[6].measRate) == (1, 15, 200)
    m8t.tick()  # from before the receiver had the time
    until(lambda: "has no time yet; check the antenna" in driver.state().text)
    sent = [m8t.tick() for _ in range(5)]
    until(lambda: len(driver.sink.epochs()) == 5)
    assert [epoch.time.tow_s for epoch in driver.sink.epochs()] == sent
    assert driver.state()[:2] == ("ok", "receiving")
    assert driver.state().values["firmware"] == "TIM 1.10"


@pytest.fixture
def impatient(monkeypatch):
    monkeypatch.setattr(dialogue_module, "ANSWER_WAIT_S", 0.3)


@pytest.mark.parametrize("port", ["UART1", "UART2"])
def test_a_new_f9p_is_found_raised_and_sends_on_the_port_in_use(f9p, port, connect, until, impatient, tmp_path):
    f9p.port, f9p.baud_rate = port, 38_400
    driver = connect(f9p.plug_in(tmp_path / "ttyUSB0").source, of_make=AUTO)
    until(lambda: f9p.set_ups)
    assert f9p.baud_rate == driver.state().values["baud_rate"] == 115_200
    enabled = {key.removeprefix("CFG_MSGOUT_UBX_") for key in f9p.keys if "MSGOUT" in key}
    assert enabled == {
        f"{name}_{port}" for name in ["RXM_RAWX", "RXM_SFRBX", "NAV_PVT", "NAV_STATUS", "MON_RF", "SEC_SIG"]
    }
    f9p.tick()
    until(lambda: driver.state()[:2] == ("ok", "receiving"))


def test_the_released_ports_warn_of_the_uart_that_they_overfill(f9p, connect, until):
    f9p.keys["CFG_UART1_BAUDRATE"] = 38_400
    driver = connect(f9p.listen().source)
    until(lambda: f9p.set_ups)
    f9p.tick()
    until(lambda: "also go to UART1, and overfill 38400 baud; set receiver_ports" in driver.state().text)
    assert f9p.keys["CFG_MSGOUT_UBX_RXM_RAWX_UART1"] == 1


def test_an_f9p_that_names_no_port_still_sends_and_its_systems_are_written_once(f9p, connect, until, caplog):
    f9p.refused = ["CFG-PRT"]
    connect(f9p.listen().source, patience_s=0.3, of_make=UbloxSettings("GE", ("auto",)))
    until(lambda: f9p.keys["CFG_SIGNAL_BDS_ENA"] == 0)
    f9p.tick()
    until(lambda: f9p.set_ups == 2)
    time.sleep(0.2)
    assert sum("CFG_SIGNAL" in str(command) for command in f9p.commands) == 1
    assert "does not say which port is in use" in caplog.text


@pytest.mark.parametrize("keeps", [True, False])
def test_a_new_m8t_is_raised_and_reset_once_for_galileo(m8t, keeps, connect, until, impatient, tmp_path, caplog):
    m8t.port, m8t.baud_rate, m8t.refused = "UART1", 9600, [] if keeps else ["CFG-CFG"]
    m8t.systems = m8t.saved_systems = {0: 1, 1: 1, 2: 0, 3: 0, 5: 1, 6: 1}
    connect(m8t.plug_in(tmp_path / "ttyUSB0").source)
    until(lambda: m8t.set_ups == 2 and (keeps or "lost the choice of systems" in caplog.text))
    assert (m8t.resets, m8t.baud_rate, m8t.enabled) == (1, 115_200, {"RXM-RAWX", "RXM-SFRBX", "NAV-PVT"})
    assert (m8t.systems == {0: 1, 1: 1, 2: 1, 3: 1, 5: 1, 6: 0}) == keeps


@pytest.mark.parametrize("m8t", [b"15.00"], indirect=True)
def test_protocol_15_is_not_asked_for_galileo(m8t, connect, until):
    m8t.systems = {0: 1, 2: 0, 3: 0, 5: 1, 6: 1}
    connect(m8t.listen().source)
    until(lambda: m8t.systems[3])
    time.sleep(0.7)
    assert (m8t.systems, m8t.resets) == ({0: 1, 2: 0, 3: 1, 5: 1, 6: 0}, 0)


@pytest.mark.parametrize(("refused", "baud_rate"), [([], 115_200), (["SERIALCONFIG"], 9600)])
def test_a_new_novatel_is_found_and_its_ranges_do_not_fit(
    novatel, refused, baud_rate, data, connect, until, impatient, tmp_path, caplog
):
    novatel.baud_rate, novatel.refused, novatel.logs = 9600, refused, {"RANGECMPB", "HEADING2B"}
    driver = connect(novatel.plug_in(tmp_path / "ttyUSB0").source, rate_hz=2.0, of_make=NovatelSettings())
    until(lambda: "BESTPOSB" in novatel.logs)
    assert novatel.baud_rate == baud_rate
    assert ("stays at 9600 baud" in caplog.text) == bool(refused)
    assert novatel.logs & {"RANGEB", "RANGECMPB", "HEADING2B"} == {"RANGEB", "HEADING2B"}
    novatel.send((data / "drives/wuhan-rtk/rtkROVER.oem719").read_bytes()[:130_000])
    until(lambda: "kB an epoch need" in driver.state().text)
    assert f"and it has {baud_rate}; raise baud_rate" in driver.state().text


@pytest.mark.parametrize(
    ("interval_s", "is_on_uart", "asked_hz", "warns"),
    [
        (1.0, True, 1, False),
        (0.2, False, 5, False),
        (0.2, True, 5, True),
        (0.66, False, 5, True),
        (1.0, False, 5, False),
    ],
)
def test_a_line_is_too_slow_only_if_it_is_a_real_one(interval_s, is_on_uart, asked_hz, warns):
    load = LineLoad(asked_hz)
    for epoch in range(10):
        load.add(epoch * interval_s, 7500, epoch)
    assert bool(load.warning(115_200, is_on_uart=is_on_uart)) == warns


def test_a_search_tries_every_rate_and_none_while_the_receiver_is_heard():
    def rates(is_heard):
        dialogue, tried = Dialogue("port", makes.ublox(DriverSettings(), AUTO).script), set()
        dialogue.restart(line := Line(115_200, 115_200))
        for now_s in range(40):
            if is_heard:
                dialogue.hear_frames(now_s)
            if dialogue.to_send(now_s):
                tried.add(line.baud_rate)
        assert (dialogue.is_unheard, line.baud_rate) == (True, 115_200)
        return tried

    assert rates(True) == {115_200}
    assert rates(False) == {4800, 9600, 19_200, 38_400, 57_600, 115_200, 230_400, 460_800, 921_600}


def test_alarms_show_in_the_diagnostics(f9p, connect, until):
    driver = connect(f9p.listen().source)
    until(lambda: f9p.set_ups)
    f9p.tick()
    for states, expected in ((2, 1), "warn"), ((1, 2), "error"), ((1, 1), "ok"):
        f9p.send(
            UBXMessage("SEC", "SEC-SIG", GET, version=2, jammingState=states[0], spoofingState=states[1]).serialize()
        )
        until(lambda: driver.state().level == expected and driver.state().values["jamming"] != "unknown")  # noqa: B023
        assert ("the receiver reports" in driver.state().text) == (expected != "ok")


def test_a_refused_optional_setting_is_a_warning_that_names_it(f9p, connect, until, caplog):
    f9p.refused = ["CFG-RATE"]
    driver = connect(f9p.listen().source, rate_hz=25.0, of_make=AUTO)
    until(lambda: f9p.set_ups)
    f9p.tick()
    until(lambda: driver.state()[:2] == ("warn", "the receiver refused the rate of 25 Hz"))
    assert driver.sink.epochs()
    assert caplog.text.count("refused the rate of 25 Hz") == 1


def test_firmware_without_raw_output_gets_the_remedy_and_is_then_left_alone(f9p, connect, until):
    f9p.refused = ["RXM-"]
    driver = connect(f9p.listen().source, patience_s=0.5)
    until(lambda: f9p.set_ups)
    nmea = b"$GNGLL,,,,,,V,N*7A\r\n"
    until(lambda: "no raw measurements (the receiver refused raw" in driver.state().text, lambda: f9p.send(nmea))
    assert driver.state().level == "error"
    time.sleep(1.0)
    assert f9p.set_ups == 1
    until(lambda: "such as an M8T or an F9P" in driver.state().text, lambda: f9p.send(nmea))


def test_listening_writes_nothing(f9p, connect, until, tmp_path):
    driver = connect(f9p.plug_in(tmp_path / "ttyACM0").source, patience_s=0.5, listen_only=True)
    until(lambda: driver.state().values["connections"])
    until(lambda: "the driver only listens" in driver.state().text, lambda: f9p.send(b"$GNGLL,,,,,,V,N*7A\r\n"))
    f9p.enabled = {"RXM-RAWX"}
    f9p.tick()
    until(driver.sink.epochs)
    assert f9p.heard == b""


def test_an_unplugged_receiver_is_one_message_and_is_set_up_again(f9p, connect, until, tmp_path, caplog):
    device = tmp_path / "ttyACM0"
    driver = connect(str(device))
    until(lambda: driver.state()[:2] == ("error", f"{device}: No such file or directory"))
    for plugged in (1, 2):
        time.sleep(0.5)  # some ten attempts
        assert len(caplog.records) == 2 * plugged - 1
        f9p.plug_in(device)
        until(lambda: f9p.set_ups == plugged)  # noqa: B023
        f9p.tick()
        until(lambda: driver.state().level == "ok")
        assert caplog.messages[-1] == f"{device}: data comes again"
        f9p.unplug()
        f9p.enabled.clear()
        until(lambda: driver.state().level == "error")
        assert driver.sink[-1] == "interrupted"
    assert len(driver.sink.epochs()) == 2


def test_a_receiver_that_lost_power_behind_its_adapter_is_set_up_again(f9p, connect, until, tmp_path):
    driver = connect(f9p.plug_in(tmp_path / "ttyUSB0").source, patience_s=0.3)
    until(lambda: f9p.set_ups)
    f9p.tick()
    f9p.enabled.clear()
    until(lambda: f9p.set_ups == 2)
    f9p.tick()
    until(lambda: len(driver.sink.epochs()) == 2)
    assert driver.state().values["connections"] == 1
    assert "CFG_SIGNAL" not in str(list(map(str, f9p.commands)))  # which would restart its tracking


def test_noise_is_named_and_the_next_epoch_comes_whole(f9p, connect, until, tmp_path):
    driver = connect(f9p.plug_in(tmp_path / "ttyUSB0").source, patience_s=0.3)
    until(lambda: f9p.set_ups)
    noise = random.Random(0).randbytes(3000) + b"\xb5\x62\x02\x15\xff\x0f"
    until(lambda: "check the cable, baud_rate" in driver.state().text, lambda: f9p.send(noise))
    tow_s = f9p.tick()
    assert [epoch.time.tow_s for epoch in until(driver.sink.epochs)] == [tow_s]
    assert driver.state().values["skipped damaged records"]


def test_a_silent_connection_is_opened_again(f9p, connect, until, caplog):
    connect(f9p.listen().source, stall_timeout_s=0.2, listen_only=True)
    until(lambda: f9p.connections >= 3)
    assert caplog.messages == [f"{f9p.source}: nothing has come for 0.2 s; trying again until it works"]


def test_two_drivers_do_not_share_a_port(f9p, connect, until, tmp_path):
    connect(f9p.plug_in(tmp_path / "ttyACM0").source)
    until(lambda: f9p.set_ups)
    second = connect(f9p.source)
    until(lambda: "another program has the port" in second.state().text)


def test_a_full_disk_ends_the_raw_log_and_nothing_else(f9p, connect, until, tmp_path):
    log, other = RawLog(str(tmp_path), "driver", ".ubx"), RawLog(str(tmp_path), "driver", ".ubx")
    other.close()
    assert log.path != other.path
    with open("/dev/full", "wb") as full:  # noqa: PTH123
        os.dup2(full.fileno(), log._file.fileno())
    driver = connect(f9p.listen().source, raw_log=log)
    until(lambda: f9p.set_ups)
    f9p.tick()
    until(lambda: "No space left on device; the raw log ends here" in driver.state().text)
    assert driver.sink.epochs()


def test_an_unanswered_command_is_repeated_and_its_late_answers_do_not_pass_for_the_next():
    dialogue = Dialogue(
        "port", lambda _: (each for each in [Command("first", b"1", False), Command("second", b"2", True)])
    )
    assert [dialogue.to_send(now_s) for now_s in (0, 0.1, ANSWER_WAIT_S)] == [b"1", b"", b"1"]
    for _ in range(2):
        dialogue.hear(Reply(True), ANSWER_WAIT_S)
        assert dialogue.to_send(ANSWER_WAIT_S) == b""
    assert [dialogue.to_send(step * ANSWER_WAIT_S) for step in range(2, 6)] == [b"2", b"2", b"2", b""]
    assert dialogue.is_over
    assert dialogue.failure == "the receiver does not answer the request for second"


def test_a_compressed_log_plays_at_its_own_pace_and_says_when_it_ends(f9p_log, running, until, tmp_path):
    path = tmp_path / "a drive.ubx.gz"
    path.write_bytes(gzip.compress(b"".join(data for _, messages in f9p_log[:2] for _, data in messages)))
    make, sink = makes.ublox(DriverSettings(), UbloxSettings()), Sink()
    receiver = Receiver(make, sink, listen_only=True, patience_s=60)
    start_s, player = time.monotonic(), running(FilePlayer(path, make, receiver))
    until(lambda: player.condition(receiver.condition())[:2] == ("warn", "the file has ended"))
    assert time.monotonic() - start_s >= 0.99
    assert len(sink.epochs()) == 2
    with pytest.raises(InputError, match="the content is not NovAtel"):
        FilePlayer(path, makes.novatel(DriverSettings(), NovatelSettings()), receiver)


@pytest.mark.parametrize(
    ("source", "complaint"),
    [
        ("tcp://127.0.0.1", "it needs HOST:PORT"),
        ("tcp://127.0.0.1:99999", "no valid host and port"),
        ("udp://127.0.0.1:1", "it takes tcp://"),
        ("/", "not a serial device"),
    ],
)
def test_a_bad_source_is_named_before_anything_is_opened(source, complaint):
    with pytest.raises(InputError, match=complaint):
        opener(source, 115_200, 1.0)
