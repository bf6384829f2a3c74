"""The time that the default method takes for an epoch: ranges, estimate and protection level, on one core."""

import time

import numpy as np
from real_drives import DRIVES, command_line, publish

from gnss_integrity_nodes.estimation.settings import EstimatorSettings
from gnss_integrity_nodes.formats.drive.inputs import Record
from gnss_integrity_nodes.integrity.settings import IntegritySettings
from gnss_integrity_nodes.pipeline import solve

RUNS = 7  # a virtual machine's speed changes with its neighbours' load


def percentiles_ms(records: list[Record]) -> list[float]:
    ends_s = [time.perf_counter() for _ in solve(records, EstimatorSettings(), IntegritySettings())]
    return list(np.percentile(1000 * np.diff(ends_s), [50, 99]))


def row(name: str, records: list[Record]) -> list[str]:
    runs_ms = np.array([percentiles_ms(records) for _ in range(RUNS)])
    return [name, *(f"{np.median(each):.1f} ({each.min():.1f} to {each.max():.1f})" for each in runs_ms.T)]


def main() -> None:
    arguments = command_line(__doc__)
    rows = (row(name, DRIVES[name].records(arguments.data)) for name in ("Medium, M8T", "Medium, F9P"))
    publish("epoch time", ("Drive", "Median, ms", "99 %, ms"), rows, arguments.write)


if __name__ == "__main__":
    main()
