"""Breaks each safeguard of the default method in turn, in a copy of the tree, and checks that a test then fails.

    .venv/bin/python scripts/break_safeguards.py [NAME_PREFIX ...]

It exits 1 if a break goes unnoticed. The tests that it names must pass as they are; some need the real recordings.
"""

import os
import shutil
import subprocess
import sys
import tempfile
from pathlib import Path
from typing import NamedTuple

ROOT = Path(__file__).resolve().parents[1]
PACKAGE = "gnss_integrity_nodes"


class Break(NamedTuple):
    name: str
    file: str  # in the package, or in its estimation/default
    sound: str
    broken: str
    tests: str  # a file's name in test/estimation/default or test/integrity, and pytest's -k

    def path(self, root: Path) -> Path:
        return root / PACKAGE / (self.file if self.file.startswith("integrity") else f"estimation/default/{self.file}")


# fmt: off
BREAKS = [Break(*row) for row in (
    ("hypothesis: satellite", "gnss/faults.py", "PROBABILITY = 5e-4", "PROBABILITY = 5e-9", "hypotheses prior"),
    ("hypothesis: pair", "gnss/faults.py", "common=True", "common=False", "hypotheses prior"),
    ("hypothesis: system", "gnss/faults.py", "PROBABILITY = 1e-6", "PROBABILITY = 0.0", "hypotheses prior"),
    ("hypothesis: unchecked system", "gnss/faults.py", "_SYSTEM = 5", "_SYSTEM = 0", "hypotheses budget"),
    ("hypothesis: weak rates", "gnss/noise.py", "_35_DBHZ = 100.0", "_35_DBHZ = 0.0", "hypotheses weak_rates"),
    ("hypothesis: weak carriers", "gnss/faults.py", "!= Kind.CARRIER", "!= 99", "guards weak_rates"),
    ("hypothesis: wrong past", "gnss/consistency.py", "1000.0, 6", "1000.0, 600", "recovery consensus"),
    ("hypothesis: wheel slip", "imu/wheels.py", "PROBABILITY = 1e-4", "PROBABILITY = 0.0", "inertial wheels"),
    ("hypothesis: IMU failure", "imu/sensor.py", '"imu", probability', '"imu", 0.0', "inertial uses_up"),
    ("hypothesis: heading", "imu/heading.py", "PROBABILITY = 1e-3", "PROBABILITY = 0.0", "heading drifts"),
    ("hypothesis: wrong fix", "rtk/fixed_bound.py", "math.sqrt(wrong_probability)", "0", "rtk may_be_wrong"),
    ("hypothesis: suspects left out", "sensor.py", "source not in self.suspects", "True", "hypotheses textbook"),
    ("hypothesis: first fix", "tracker.py", "_PLACE_M = 1000.0", "_PLACE_M = 0.0", "hypotheses first_fix"),
    ("hypothesis: hindsight", "hypotheses/history.py", "_SIGMAS = 0.5", "_SIGMAS = 1e9", "graph fault_free"),
    ("prior: zenith", "gnss/range_errors.py", "4.0, 0.8, 0.4", "4.0, 0.01, 0.4", "range_errors storm"),
    ("prior: gradient", "gnss/range_errors.py", "gradient, gradient]", "0.01, 0.01]", "range_errors storm"),
    ("prior: own ionosphere", "gnss/range_errors.py", "0.4, 0.15", "0.4, 0.0", "range_errors physical"),
    ("prior: wet delay", "gnss/range_errors.py", "_WET_M = 0.15", "_WET_M = 0.01", "range_errors physical"),
    ("prior: orbit", "gnss/range_errors.py", '{"G": 0.5', '{"G": 0.0', "range_errors physical"),
    ("prior: code bias", "gnss/range_errors.py", '{"G": 0.25', '{"G": 0.01', "range_errors physical"),
    ("prior: lasting multipath", "gnss/noise.py", "np.sqrt(lasting_m2)", "0 * lasting_m2", "range_errors standing"),
    ("prior: correlation", "gnss/noise.py", "(2 - renewed) / renewed", "1 + 0 * renewed", "guards inflated"),
    ("prior: first street", "gnss/street.py", "= 4.5, 400.0", "= 1.0, 400.0", "range_errors nominal"),
    ("prior: fading", "gnss/street.py", "= 1.2, 0.35", "= 99.0, 0.35", "range_errors fades"),
    ("prior: restart", "tracker.py", "= 60.0, 900.0", "= 60.0, 0.0", "real_drives height"),
    ("bias: all", "hypotheses/separation.py", "np.abs(rows) @", "0 * np.abs(rows) @", "faults wrong_place"),
    ("bias: least", "gnss/street.py", "_LEAST_BIAS_SIGMAS = ", "_LEAST_BIAS_SIGMAS = 0 * ", "range_errors nominal"),
    ("bias: NLOS share", "gnss/street.py", "young * caught", "0", "range_errors nominal"),
    ("bias: scatter", "gnss/street.py", "caught + scattered", "caught", "range_errors nominal"),
    ("bias: start", "gnss/street.py", "1 + _START_FACTOR", "1 + 0", "range_errors nominal"),
    ("bias: unproven", "gnss/street.py", "= 8.0, 60.0, 5", "= 0.0, 60.0, 5", "real_drives to_spare"),
    ("bias: manoeuvre", "motion.py", "= 3.0, 3.0", "= 0.0, 3.0", "recovery braking"),
    ("bias: heading", "imu/heading.py", "self._unseen_m += ", "self._unseen_m += 0 * ", "heading blind"),
    ("bias: base", "rtk/refinement.py", "(base.misplacement_enu_m)", "(np.zeros(3))", "rtk misplaced"),
    ("level: bias", "integrity/separation.py", "np.hypot(*hypotheses.bias_enu_m[:, :2].T)", "0", "separation bias"),
    ("level: evidence", "integrity/separation.py", "(1.0 - evidence)", "1.0", "separation speaks"),
    ("level: variance factor", "hypotheses/variance_factor.py", "_POWER = 1.5", "_POWER = 0.0", "hypotheses scatter"),
    ("level: factor fades", "hypotheses/variance_factor.py", "_S = 80.0", "_S = 1.0", "hypotheses scatter"),
    ("level: budget", "integrity/separation.py", "_probability >= risk", "_probability >= 1", "separation smaller"),
    ("threshold: alarm", "integrity/separation.py", "float(-ndtri(", "float(-9 * ndtri(", "separation worked"),
    ("threshold: street", "integrity/separation.py", "ses, hypotheses.bias_enu_m)", "ses)", "separation explains"),
    ("threshold: alarm stands", "integrity/monitor.py", "self._alarm is not None", "False", "separation stands"),
    ("threshold: coasting", "tracker.py", "_SIGMA_M = 25.0", "_SIGMA_M = 1e9", "recovery tunnel"),
    ("exclusion: at all", "hypotheses/exclusion.py", "squares.max() <= threshold**2", "True", "hypotheses ramp"),
    ("exclusion: probation", "gnss/sensor.py", "= 10.0, 3.0", "= 10.0, 1e9", "hypotheses ramp"),
    ("exclusion: ambiguous", "hypotheses/exclusion.py", "ILITY = 0.01", "ILITY = 99.0", "hypotheses as_good"),
    ("exclusion: wrong", "hypotheses/exclusion.py", "+ more[f.name]", "+ 0", "hypotheses wrong_exclusion"),
    ("exclusion: others", "hypotheses/exclusion.py", " + np.outer(shift, shift)", "", "hypotheses after_an"),
    ("check: code jumps", "gnss/clock.py", "int(stepped.sum()) >= 3", "False", "receiver codes_clock"),
    ("check: code offset", "gnss/clock.py", "= 4.0, 6.0", "= 4.0, 1e9", "receiver one_band_and"),
    ("check: carrier jumps", "gnss/clock.py", "[CLOCK_STEP] += jump.size_m", "[CLOCK_STEP] += 0", "receiver carriers_"),
    ("check: band steps", "gnss/biases.py", ">= member.sum() > 1", ">= member.sum() > 99", "receiver bands"),
    ("check: useless carriers", "gnss/noise.py", "[1e6]", "[1.0]", "receiver no_use"),
    ("check: admitted slips", "gnss/steps.py", "~ranges.loss_of_lock", "True", "receiver admits"),
    ("check: false start", "gnss/consistency.py", "= 200.0, 25.0", "= 1e9, 25.0", "guards unsure_start"),
    ("check: out of reach", "start.py", "return math.hypot(*moved_m) <", "return 0 <", "guards reach"),
    ("check: position jump", "gnss/position_jump.py", "= 6.0, 25.0", "= 1e9, 25.0", "recovery all_satellites"),
    ("check: scatter", "gnss/consistency.py", "if len(code) < 4", "if True", "recovery consensus"),
    ("check: IMU against GNSS", "imu/sensor.py", "= 10.0, 2.5", "= 10.0, 1e9", "inertial failing"),
    ("check: wheels against IMU", "imu/wheels.py", "if is_broken(measured, transition)", "if False", "inertial wheels"),
    ("check: heading, course", "imu/heading.py", "_against_course = True", "_against_course = False", "heading alone"),
    ("check: heading by IMU", "imu/heading.py", "= is_broken(measured, transition)", "= False", "heading jump"),
    ("check: heading's alignment", "imu/heading.py", " or self._imu.is_disputed", "", "heading slow"),
    ("check: carriers agree", "rtk/carriers.py", "if agreeing <", "if 99 <", "guards most_agree"),
    ("check: held fix", "rtk/ambiguities.py", "_M = 4.0, 0.04", "_M = 1e9, 0.04", "rtk taken_back"),
    ("check: carriers' scale", "rtk/ambiguity_filter.py", "= 9.0, 0.2", "= 1.0, 0.2", "rtk noisy"),
    ("check: hidden slip", "rtk/ambiguity_filter.py", "_SIGMAS = 4.0", "_SIGMAS = 1e99", "ambiguity_filter slip"),
    ("check: carriers' rate", "rtk/ambiguity_filter.py", "_STEP_S = 0.9", "_STEP_S = 0.0", "ambiguity_filter second"),
    ("check: faded carriers", "rtk/ambiguity_filter.py", "= 4.0, 10.0", "= 1.0, 1.0", "ambiguity_filter faded"),
    ("check: carriers' place", "rtk/ambiguity_filter.py", "**2 * gradient", "*0 * gradient", "ambiguity_filter no_say"),
    ("check: carriers' drift", "rtk/ambiguity_filter.py", "if not epoch.", "if 0 and epoch.", "ambiguity_filter lose"),
    ("check: faded onward", "rtk/ambiguities.py", "_PROBABILITY = 1e-6", "_PROBABILITY = 1.0", "rtk smooth_road"),
    ("hypothesis: stand-in", "rtk/fixed_bound.py", "= 1e-3, 2e-5", "= 1e-3, 2.0", "guards stands_in"),
    ("window: switches", "graph.py", "_NOTABLE_SIGMAS = 0.3", "_NOTABLE_SIGMAS = 1e9", "graph taken_back"),
    ("window: IMU", "imu/link.py", "_RAD = 0.02", "_RAD = 9.0", "inertial linearises"),
)]
# fmt: on


def is_noticed(safeguard: Break, copy: Path) -> bool:
    path, (module, expression) = safeguard.path(copy), safeguard.tests.split()
    sound = path.read_text()
    path.write_text(sound.replace(safeguard.sound, safeguard.broken))
    tests = next(
        path for folder in ("estimation/default", "integrity") for path in ROOT.glob(f"test/{folder}/test_{module}.py")
    )
    command = [sys.executable, "-B", "-m", "pytest", "-xq", str(tests.relative_to(ROOT)), "-k", expression]
    environment = os.environ | {"PYTHONPATH": str(copy), "OPENBLAS_NUM_THREADS": "1"}
    outcome = subprocess.run(command, cwd=copy, env=environment, capture_output=True, check=False)
    path.write_text(sound)
    return outcome.returncode == 1  # a test failed; other codes mean that none could run


def main() -> int:
    chosen, missed = [each for each in BREAKS if each.name.startswith(tuple(sys.argv[1:] or [""]))], 0
    with tempfile.TemporaryDirectory() as folder:
        copy = Path(folder)
        for name in (PACKAGE, "test", "benchmarks"):
            shutil.copytree(ROOT / name, copy / name)
        shutil.copy(ROOT / "pyproject.toml", copy)
        for safeguard in chosen:
            noticed = is_noticed(safeguard, copy)
            missed += not noticed
            print(f"{safeguard.name:32}{'a test fails' if noticed else 'NOT NOTICED'}", flush=True)
    print(f"{len(chosen) - missed} of {len(chosen)} breaks were noticed")
    return int(missed > 0)


if __name__ == "__main__":
    sys.exit(main())
