"""The simulator's speed, and how hard its scenes are: python benchmarks/simulator.py [--write]"""

import argparse
import time

import numpy as np
from real_drives import Rows, publish

from gnss_integrity_nodes.estimation.settings import EstimatorSettings
from gnss_integrity_nodes.evaluation.history import History
from gnss_integrity_nodes.evaluation.metrics import metrics
from gnss_integrity_nodes.evaluation.skies import Skies
from gnss_integrity_nodes.integrity.settings import IntegritySettings
from gnss_integrity_nodes.pipeline import solve
from gnss_integrity_nodes.simulation.drive import SimulatedDrive
from gnss_integrity_nodes.simulation.settings import SCENES, SimulationSettings

HEADER = "Scene", "Satellites", "Mean mask", "Mask that the report implies", "`spp` mean error", "Time an epoch"


def rows() -> Rows:
    for scene in SCENES:
        drive = SimulatedDrive(SimulationSettings(scene=scene, duration_s=600.0))
        start_s = time.process_time()
        records = list(drive)
        epoch_ms = 1000 * (time.process_time() - start_s) / drive.epoch_count
        history = History(drive)
        for solution in solve(records, EstimatorSettings(method="spp"), IntegritySettings()):
            history.add(solution)
        times_s, skies = history["time_s"], Skies.of(list(history.skies.values()))
        distances_m = drive.trajectory.motion(times_s).distance_m[:, None]
        mask_deg = np.degrees(np.arctan(drive.street.mask_tangent(distances_m, np.radians(np.arange(360.0)))))
        yield (
            f"`{scene}`",
            f"{np.isfinite(skies.use).sum(0).mean():.0f}",
            f"{mask_deg.mean():.0f}°",
            f"{np.nanmean(skies.implied_mask_deg(times_s)):.0f}°",
            f"{metrics(history)['mean_error_m']:.1f} m",
            f"{epoch_ms:.2f} ms",
        )


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--write", action="store_true", help="replace the table in docs/reference/scenes.md")
    publish("scenes", HEADER, rows(), parser.parse_args().write, "reference/scenes.md")
