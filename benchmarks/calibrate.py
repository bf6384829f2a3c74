"""Fits the default method's constants by a coordinate search, and prints them for estimation/default/calibration.py.

The cost is the negative log-likelihood of the true errors under the model's own covariance, plus the logarithm of the
mean error. So a constant gains by making the position better or its covariance truer, and never by hiding an error.
Only the drives with a `fitted_s` take part, and three simulated canyons. A pass takes about 15 minutes of one core.
"""

import math
from collections.abc import Iterable
from concurrent.futures import ProcessPoolExecutor
from dataclasses import asdict, replace
from functools import cache, partial
from pathlib import Path
from unittest.mock import patch

import numpy as np
from real_drives import DRIVES, command_line

from gnss_integrity_nodes.arrays import Floats
from gnss_integrity_nodes.estimation.common.solver import Inputs
from gnss_integrity_nodes.estimation.default.calibration import Calibration
from gnss_integrity_nodes.estimation.default.gnss.sensor import Gnss
from gnss_integrity_nodes.estimation.default.tracker import Tracker
from gnss_integrity_nodes.estimation.settings import EstimatorSettings
from gnss_integrity_nodes.formats.drive.inputs import Record
from gnss_integrity_nodes.gnss.corrections import correct_ranges
from gnss_integrity_nodes.gnss.ephemeris import NavigationRecord
from gnss_integrity_nodes.gnss.geodesy import rotation_enu_ecef_at
from gnss_integrity_nodes.gnss.navigation import Navigation
from gnss_integrity_nodes.gnss.observations import ObservationEpoch
from gnss_integrity_nodes.simulation.drive import SimulatedDrive
from gnss_integrity_nodes.simulation.settings import SimulationSettings

SIMULATED = {"typical": 1000, "strong-reflections": 1005, "phone": 1007}  # the errors, and a seed
STEP = 1.5  # the factor by which a constant is tried larger and smaller
LEAST_GAIN = 0.03  # smaller gains are chance: one switch that falls the other way
TAIL = 10.0  # degrees of freedom of the errors' Student's t
GENTLE = {
    "best_cn0_share",
    "variance_decade_db",
    "elevation_power",
    "white_share",
    "learning_target",
}  # a third of that


@cache
def epochs(data: Path, name: str) -> list[tuple[Inputs, Floats | None]]:
    """With their true positions. Ranges are corrected once, as that is the same for all constants."""
    records: Iterable[Record]
    if name in SIMULATED:
        settings = SimulationSettings("canyon", name, 150.0, systems="GC", frequencies=1)
        records = drive = SimulatedDrive(settings, SIMULATED[name])
        true_at, start, (first_s, last_s) = drive.position_ecef_m, drive.start, (0.0, math.inf)
    else:
        records, truth = DRIVES[name].records(data), DRIVES[name].truth(data)
        true_at, start, (first_s, last_s) = truth.position_ecef_m, truth.start, DRIVES[name].fitted_s or (0.0, 0.0)
    navigation, near_ecef_m, found = Navigation(), None, []
    for record in records:
        if isinstance(record, NavigationRecord):
            navigation.add(record)
        elif isinstance(record, ObservationEpoch) and first_s <= record.time - start < last_s:
            true_ecef_m = true_at(record.time)
            near_ecef_m = near_ecef_m if true_ecef_m is None else true_ecef_m
            if near_ecef_m is not None:
                found.append((Inputs(correct_ranges(record, navigation, near_ecef_m), near_ecef_m), true_ecef_m))
    return found


def cost(data: Path, calibration: Calibration, name: str) -> float:
    tracker, errors_m, covariances_m2 = Tracker(EstimatorSettings(window_epochs=2), calibration), [], []
    with patch.object(Gnss, "faults", lambda _: []):  # the hypotheses take most of the time, and are not scored
        for inputs, true_ecef_m in epochs(data, name):
            estimate = tracker.update(inputs)
            if estimate.mode and true_ecef_m is not None:
                errors_m.append(rotation_enu_ecef_at(true_ecef_m) @ (estimate.position_ecef_m - true_ecef_m))
                covariances_m2.append(estimate.hypotheses.covariance_enu_m2[0])
    error_m, covariance_m2 = np.array(errors_m), np.array(covariances_m2)
    horizontal = surprise(error_m[:, :2], covariance_m2[:, :2, :2])
    vertical = surprise(error_m[:, 2:], covariance_m2[:, 2:, 2:])
    return horizontal + vertical / 2 + 3 * math.log(np.hypot(*error_m[:, :2].T).mean())


def surprise(error_m: Floats, covariance_m2: Floats) -> float:
    squares = (error_m * np.linalg.solve(covariance_m2, error_m[..., None])[..., 0]).sum(axis=1)
    spread = np.linalg.slogdet(covariance_m2)[1] / 2
    return float(np.mean(spread + (TAIL + error_m.shape[1]) / 2 * np.log1p(squares / TAIL)))


def main() -> None:
    arguments = command_line(__doc__)
    names = [name for name, drive in DRIVES.items() if drive.fitted_s] + list(SIMULATED)
    with ProcessPoolExecutor(arguments.jobs) as pool:

        def total(calibration: Calibration) -> float:
            return float(np.mean(list(pool.map(partial(cost, arguments.data, calibration), names))))

        best = Calibration()
        least = total(best)
        print(f"# cost {least:.4f}")
        for name in asdict(best):
            for power in (1, -1):
                factor, moved = STEP ** (power / 3 if name in GENTLE else power), False
                while True:
                    tried = replace(best, **{name: float(f"{getattr(best, name) * factor:.2g}")})
                    if tried.white_share >= 1 or (found := total(tried)) > least - LEAST_GAIN:
                        break
                    best, least, moved = tried, found, True
                if moved:
                    break
            print(f"{name}: float = {getattr(best, name)}  # cost {least:.4f}", flush=True)


if __name__ == "__main__":
    main()
