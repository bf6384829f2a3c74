"""The default method on the real drives made harder: started afresh all along them, and with reflections added."""

from concurrent.futures import ProcessPoolExecutor
from functools import partial
from pathlib import Path

import numpy as np
from real_drives import DRIVES, Drive, command_line, misleading, publish, score

from gnss_integrity_nodes.estimation.settings import EstimatorSettings
from gnss_integrity_nodes.gnss.observations import ObservationEpoch
from gnss_integrity_nodes.integrity.settings import IntegritySettings
from gnss_integrity_nodes.pipeline import excerpt, solve
from gnss_integrity_nodes.problems import InputError
from gnss_integrity_nodes.simulation.faults import Injector, Reflection

START_EVERY_S, RUN_S = 60.0, 40.0
REFLECTED_FROM_S, REFLECTED_FOR_S = 30.0, 200.0
REFLECTIONS = (("2", 15.0), ("4", 40.0))  # strong satellites, and their median extra path in metres


def row(data: Path, drive: Drive) -> list[object]:
    records, truth = drive.records(data), drive.truth(data)
    times = [record.time for record in records if isinstance(record, ObservationEpoch)]
    first_s, last_s = max(truth.start - times[0], 0.0), min(truth.end, times[-1]) - times[0]
    settings = EstimatorSettings(), IntegritySettings()

    starts = []
    for start_s in np.arange(first_s, last_s - RUN_S, START_EVERY_S):
        try:
            starts.append(score(solve(excerpt(records, start_s, RUN_S), *settings), truth))
        except InputError:  # the span lies in a gap
            continue
    reflected = []
    for seed, (satellites, size_m) in enumerate(REFLECTIONS):
        fault = Reflection(satellites, REFLECTED_FROM_S, size_m=size_m)
        span = excerpt(records, first_s, REFLECTED_FROM_S + REFLECTED_FOR_S)
        reflected.append(score(solve(Injector([fault], seed).apply(span), *settings), truth))

    starts = [figures for figures in starts if np.isfinite(figures["max_error_to_hpl"])]
    return [drive.name, len(starts), *summary(starts), *summary(reflected)]


def summary(runs: list[dict[str, float]]) -> list[str]:
    mean_m = np.average([run["mean_error_m"] for run in runs], weights=[run["epochs_scored"] for run in runs])
    largest = max(run["max_error_to_hpl"] for run in runs)
    return [f"{mean_m:.1f}", f"{largest:.2f}", f"{np.nansum([misleading(run) for run in runs]):.0f}"]


def main() -> None:
    arguments = command_line(__doc__)
    figures = ("error / HPL", "misleading")
    header = ("Drive", "Starts", "Starts: mean, m", *figures, "Reflections: mean, m", *figures)
    with ProcessPoolExecutor(arguments.jobs) as pool:
        streets = [drive for drive in DRIVES.values() if not drive.name.startswith("Station")]  # those are at 30 s
        publish(
            "stress", header, pool.map(partial(row, arguments.data), streets), arguments.write, "reference/stress.md"
        )


if __name__ == "__main__":
    main()
