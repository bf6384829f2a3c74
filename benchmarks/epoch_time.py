"""The time that the default method takes for an epoch: ranges, estimate and protection level, on one core."""

import time

import numpy as np
from real_drives import DRIVES, command_line, publish

from gnss_integrity_nodes.estimation.settings import EstimatorSettings
from gnss_integrity_nodes.formats.inputs import Record
from gnss_integrity_nodes.integrity.settings import IntegritySettings
from gnss_integrity_nodes.pipeline import solve


def row(name: str, records: list[Record]) -> list[str]:
    ends_s = [time.perf_counter() for _ in solve(records, EstimatorSettings(), IntegritySettings())]
    return [name, *(f"{value_ms:.1f}" for value_ms in np.percentile(1000 * np.diff(ends_s), [50, 99]))]


def main() -> None:
    arguments = command_line(__doc__)
    rows = (row(name, DRIVES[name].records(arguments.data)) for name in ("Medium, M8T", "Medium, F9P"))
    publish("epoch time", ("Drive", "Median, ms", "99 %, ms"), rows, arguments.write)


if __name__ == "__main__":
    main()
