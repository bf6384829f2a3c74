"""Replays a short and a long span of the same input through the nodes, and compares their time and memory."""

import json
import re
import subprocess
import sys
import tempfile
import time
from collections.abc import Iterator, Sequence
from contextlib import suppress
from pathlib import Path

from real_drives import command_line, publish

PROGRAM = (sys.executable, "-m", "gnss_integrity_nodes")
NODES = ("replay", "estimator", "integrity_monitor")
STATION = ("ESBC00DNK_R_20201770000_01D_30S_MO.crx.gz", "ESBC00DNK_R_20201770000_01D_MN.rnx.gz")


def peaks_mb(parent: int) -> Iterator[tuple[str, float]]:
    for process in Path("/proc").glob("[0-9]*"):
        peak = re.search(rf"PPid:\s*{parent}\n.*VmHWM:\s*(\d+)", (process / "status").read_text(), re.DOTALL)
        if peak and (node := re.search(r"\.(\w+)_node\b", (process / "cmdline").read_text())):
            yield node[1], int(peak[1]) / 1000


def row(name: str, files: Sequence[Path], hours: int, out: Path) -> list[str]:
    command = [*PROGRAM, "replay", *map(str, files), "--duration", str(3600 * hours), "--out", str(out)]
    start_s, peak_mb = time.perf_counter(), dict[str, float]()
    with subprocess.Popen(command, stdout=subprocess.DEVNULL) as replay:
        while replay.poll() is None:
            with suppress(OSError):  # a node that has just ended
                peak_mb.update(peaks_mb(replay.pid))
            time.sleep(0.5)
    if replay.returncode:
        raise SystemExit(f"the replay of {name} failed")
    seconds = time.perf_counter() - start_s
    epochs = json.loads((out / "summary.json").read_text())["metrics"]["epochs"]
    figures = (epochs, seconds, 1000 * seconds / epochs, *(peak_mb[node] for node in NODES))
    return [f"{name}, {hours} h", *(f"{figure:.0f}" for figure in figures)]


def rows(data: Path, scratch: Path) -> Iterator[list[str]]:
    station = [data / "formats/rinex" / name for name in STATION]
    yield from (row("Station", station, hours, scratch / "out") for hours in (3, 12))
    options = ["--duration", str(4 * 3600), "--systems", "GC", "--frequencies", "1", "--out", str(scratch)]
    subprocess.run([*PROGRAM, "simulate", *options], check=True, stdout=subprocess.DEVNULL)
    simulated = [scratch / "simulated.obs", scratch / "simulated.nav"]
    yield from (row("Simulated", simulated, hours, scratch / "out") for hours in (1, 4))


def main() -> None:
    arguments = command_line(__doc__)
    header = ("Input", "Epochs", "Time, s", "An epoch, ms", *(f"`{node}`, MB" for node in NODES))
    with tempfile.TemporaryDirectory() as scratch:
        publish("endurance", header, rows(arguments.data, Path(scratch)), arguments.write, "reference/stress.md")


if __name__ == "__main__":
    main()
