"""The time that the default method takes for an epoch: ranges, estimate and protection level, on one core."""

import time
from collections.abc import Iterable

import numpy as np
from real_drives import DRIVES, command_line, publish

from gnss_integrity_nodes.estimation.settings import EstimatorSettings
from gnss_integrity_nodes.formats.inputs import Inputs, Record, Sources
from gnss_integrity_nodes.integrity.settings import IntegritySettings
from gnss_integrity_nodes.pipeline import solve
from gnss_integrity_nodes.problems import Skipped


def row(name: str, records: Iterable[Record]) -> list[str]:
    ends_s = [time.perf_counter() for _ in solve(list(records), EstimatorSettings(), IntegritySettings())]
    return [name, *(f"{value_ms:.1f}" for value_ms in np.percentile(1000 * np.diff(ends_s), [50, 99]))]


def main() -> None:
    arguments = command_line(__doc__)
    data = arguments.data
    tokyo, open_sky = DRIVES["Tokyo, 5 Hz"].files(data), DRIVES["Open sky, standing"].files(data)
    cases = {
        **{name: Sources(DRIVES[name].files(data)) for name in ("Medium, M8T", "Medium, F9P")},
        "Tokyo, with its IMU": Sources(tokyo, imu=tokyo[0].with_name("imu.csv.gz")),
        "Open sky, with its base": Sources(open_sky, base=[open_sky[0].with_name("base.obs")]),
    }
    rows = (row(name, Inputs(sources, Skipped())) for name, sources in cases.items())
    publish("epoch time", ("Drive", "Median, ms", "99 %, ms"), rows, arguments.write)


if __name__ == "__main__":
    main()
