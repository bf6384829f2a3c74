"""A real F9P's log with its monitors' flags raised, through `solve`, a bag, `replay`, and the bridge."""

import csv

import pytest
from gnss_integrity.msg import ProtectionLevel
from pyubx2 import GET, UBX_PROTOCOL, UBXMessage, UBXReader
from std_msgs.msg import UInt8MultiArray

from gnss_integrity_nodes.cli.main import main
from gnss_integrity_nodes.formats.receivers.ubx.decoder import UbxDecoder
from gnss_integrity_nodes.gnss.ephemeris import NavigationRecord
from gnss_integrity_nodes.nodes.runtime import topics

JAMMED, SPOOFED, EPOCHS = range(4, 8), range(10, 14), 18


@pytest.fixture(scope="module")
def pieces(data):
    """The bytes up to each epoch. The first has the navigation pages of the whole log."""
    with (data / "drives/boulder-walk/gnss_1730.ubx").open("rb") as file:
        frames = [raw for raw, _ in UBXReader(file, protfilter=UBX_PROTOCOL, parsing=False, quitonerror=0)]
    epochs, pages = ([raw for raw in frames if raw[2:4] == kind] for kind in (b"\x02\x15", b"\x02\x13"))
    pieces = [epochs[0], epochs[1]]
    pieces[1] = b"".join(pages) + pieces[1]
    assert sum(isinstance(each, NavigationRecord) for each in UbxDecoder().feed(b"".join(pieces))) > 10
    for index in range(2, EPOCHS):
        states = {"jammingState": 1 + (index in JAMMED), "spoofingState": 1 + (index in SPOOFED)}
        pieces.append(UBXMessage("SEC", "SEC-SIG", GET, version=2, **states).serialize() + epochs[index])
    return pieces


def test_spoofing_withdraws_available_and_jamming_does_not(pieces, tmp_path):
    def unavailable(command, name, *options):
        words = [command, tmp_path / name, *options, "--set", "horizontal_alert_limit_m=1e4", "--out", tmp_path / "out"]
        assert main(list(map(str, words))) == 0
        rows = csv.DictReader((tmp_path / "out/solution.csv").read_text().splitlines())
        return [index for index, row in enumerate(rows) if row["status"] != "available" and index >= JAMMED.start]

    (tmp_path / "log.ubx").write_bytes(b"".join(pieces))
    assert main(["convert", str(tmp_path / "log.ubx"), "--out", str(tmp_path / "bag")]) == 0
    assert unavailable("solve", "log.ubx") == unavailable("solve", "log.ubx", "--smooth") == list(SPOOFED)
    assert unavailable("replay", "bag") == list(SPOOFED)


def test_the_same_live_through_the_bridge(pieces, bench):
    levels, reports = bench.listen(topics.PROTECTION_LEVEL), bench.listen(topics.DIAGNOSTICS)

    def says(node, wanted):
        def matches(status):
            return status.name.endswith(node) and wanted(status.message, {v.key: v.value for v in status.values})

        bench.wait_for(reports, lambda report: matches(report.status[0]))

    bench.start("estimator")
    bench.start("integrity_monitor", horizontal_alert_limit_m=1e4, max_age_s=1e4, silence_margin_s=1000)
    bench.start("driver_bridge", driver_topics=["raw_data_stream"], cache_folder=bench.graph.folder)
    says("driver_bridge", lambda text, _: text == "nothing publishes raw_data_stream")
    says("estimator", lambda _, values: values["subscribers"] == "1")
    says("driver_bridge", lambda _, values: values["subscribers"] == "1")
    bench.wait(lambda: levels)
    driver = bench.speak(topics.Topic("raw_data_stream", UInt8MultiArray))
    for index, piece in enumerate(pieces):
        driver.publish(UInt8MultiArray(data=piece))
        level = bench.wait_for(levels, lambda level: not level.estimator_silent)
        if index == JAMMED[-1]:
            assert level.status == ProtectionLevel.STATUS_AVAILABLE
            says("integrity_monitor", lambda text, _: text == "available, but the receiver reports jamming")
        if index == SPOOFED[-1]:
            assert (level.status, level.reason) == (ProtectionLevel.STATUS_UNAVAILABLE, "the receiver reports spoofing")
    assert level.status == ProtectionLevel.STATUS_AVAILABLE
    bench.wait(lambda: list(bench.graph.folder.glob("run_*driver_bridge*")))  # the ephemerides' cache
