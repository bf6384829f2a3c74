"""`gnss-integrity campaign`."""

import argparse
import logging
import os
from collections import Counter
from collections.abc import Iterator, Mapping, Sequence
from contextlib import closing
from dataclasses import asdict
from itertools import product
from pathlib import Path
from typing import Any

from gnss_integrity_nodes.cli import options
from gnss_integrity_nodes.cli.terminal import print_table, with_progress
from gnss_integrity_nodes.evaluation.campaign.cases import Case, Outcome
from gnss_integrity_nodes.evaluation.campaign.drives import Recorded, Simulated
from gnss_integrity_nodes.evaluation.campaign.pooling import BASE_RATE_LABELS, CONFIDENCE, RATE_LABELS, pool
from gnss_integrity_nodes.evaluation.campaign.store import Store
from gnss_integrity_nodes.evaluation.campaign.workers import run_locally, run_on_cluster
from gnss_integrity_nodes.evaluation.metrics import figure_text
from gnss_integrity_nodes.formats.results.output_folder import SUMMARY_NAME, staged, write_summary
from gnss_integrity_nodes.formats.results.solution_table import write_records
from gnss_integrity_nodes.problems import InputError
from gnss_integrity_nodes.simulation.faults import parse_fault
from gnss_integrity_nodes.simulation.faults.drawn import drawn_faults

HELP = "Run many recorded or simulated drives, and pool their integrity figures."
EXAMPLES = """\
gnss-integrity campaign drives/* --out results
gnss-integrity campaign --simulate 100 --scene city,canyon --random-faults --out results"""

_log = logging.getLogger(__name__)
_LISTS = ("baseline_m", "scene", "errors")


def add_arguments(parser: argparse.ArgumentParser) -> None:
    parser.epilog = (
        "--scene, --errors and --baseline take lists (city,canyon), whose combinations the simulations take in turn."
    )
    options.group(parser, "drives").add_argument(
        "drives", nargs="*", type=Path, metavar="FOLDER", help="a folder for each recorded drive"
    )
    options.group(parser, "drives").add_argument(
        "--truth-name", default="truth.csv", metavar="NAME", help="in each folder (default: truth.csv)"
    )
    options.group(parser, "drives").add_argument(
        "--simulate", type=options.at_least(0), default=0, metavar="N", help="simulated drives to run"
    )
    options.add_out_option(parser)
    options.add_method_option(parser)
    options.add_settings_options(parser)
    options.add_fault_options(parser)
    options.group(parser, "faults").add_argument(
        "--random-faults", action="store_true", help="give each simulation faults drawn from its seed"
    )
    options.group(parser, "output").add_argument(
        "--correlation",
        type=options.at_least(1.0),
        default=120.0,
        metavar="S",
        help="the intervals count at most one independent trial in this time (default: 120)",
    )
    options.group(parser, "workers").add_argument(
        "--jobs", type=options.at_least(1), metavar="N", help="processes (default: one for each core)"
    )
    options.group(parser, "workers").add_argument(
        "--scheduler", metavar="ADDRESS", help="run on this Dask scheduler's cluster"
    )
    options.add_simulation_options(parser)
    simulated = options.group(parser, "the simulated drive")
    simulated.add_argument("--base", action="store_true", help="give each simulation a surveyed base station")
    simulated.add_argument("--imu", action="store_true", help="give each simulation a MEMS IMU, and wheel speed")


def run(arguments: argparse.Namespace) -> int:
    cases, store = list(_cases(arguments)), Store(arguments.out / "cases")
    if not cases:
        raise InputError("there is nothing to run: give folders of drives, or --simulate N")
    with staged(arguments.out, names=("cases.csv", SUMMARY_NAME), overwrite=arguments.overwrite) as scratch:
        outcomes = _outcomes(cases, store, arguments)
        failures = {case.name: outcomes[case.name]["error"] for case in cases if "error" in outcomes[case.name]}
        finished = [case for case in cases if case.name not in failures]
        if not finished:
            raise InputError(f"no drive finished; {cases[0].name}: {failures[cases[0].name]}")
        groups: dict[str, list[Outcome]] = {}
        for case in finished:
            groups.setdefault(_group(case, outcomes[case.name]), []).append(outcomes[case.name])
        summary = {
            "code_sha256": store.code_sha256,
            "settings": asdict(cases[0].estimator_settings) | asdict(cases[0].integrity_settings),
            "confidence": CONFIDENCE,
            "correlation_s": arguments.correlation,
            **{
                key: sum(outcomes[case.name]["input"][name] for case in finished)
                for key, name in (
                    ("simulated_drives", "simulated"),
                    ("drives_with_base", "base"),
                    ("drives_with_imu", "imu"),
                )
            },
            "pooled": pool([outcomes[case.name] for case in finished], arguments.correlation),
            "groups": {name: pool(group, arguments.correlation) for name, group in groups.items()},
            "failures": failures,
            "warnings": arguments.warnings.lines(),
        }
        write_records(scratch / "cases.csv", [_record(case, outcomes[case.name]) for case in cases])
        write_summary(scratch, summary)
    _print_summary(summary)
    print(f"Results are in {arguments.out}")
    if failures:
        raise InputError(f"{len(failures)} of {len(cases)} drives failed and are not in the figures; see cases.csv")
    return 0


def _cases(arguments: argparse.Namespace) -> Iterator[Case]:
    settings, faults = options.chosen_settings(arguments, arguments.method), tuple(arguments.inject)
    for text in faults:
        parse_fault(text)
    taken: Counter[str] = Counter()
    for folder in dict.fromkeys(path.resolve() for path in arguments.drives):
        taken[folder.name] += 1
        name = f"drive{taken[folder.name] if taken[folder.name] > 1 else ''}-{folder.name}"
        yield Case(name, Recorded(folder, folder / arguments.truth_name), arguments.seed, faults, *settings)
    if arguments.baseline_m and not arguments.base:
        raise InputError("--baseline needs --base")
    if (arguments.base or arguments.imu) and not arguments.simulate:
        raise InputError("--base and --imu are for --simulate; a drive's own base and IMU are found in its folder")
    simulations = [
        options.chosen_simulation(vars(arguments) | dict(zip(_LISTS, values, strict=True)))
        for values in product(*((vars(arguments)[name] or "").split(",") for name in _LISTS))
    ]
    for seed in range(arguments.seed, arguments.seed + arguments.simulate):
        simulation = simulations[seed % len(simulations)]
        drawn = drawn_faults(seed, simulation.duration_s, simulation.systems) if arguments.random_faults else ()
        yield Case(
            f"simulation-{seed:06d}",
            Simulated(simulation, arguments.base, arguments.imu),
            seed,
            faults + drawn,
            *settings,
        )


def _outcomes(cases: Sequence[Case], store: Store, arguments: argparse.Namespace) -> dict[str, Outcome]:
    """Failures are not stored, so the next run tries them again."""
    outcomes = {case.name: outcome for case in cases if (outcome := store.load(case))}
    if outcomes:
        print(f"Resuming: {len(outcomes)} of {len(cases)} drives are already done.")
    remaining = [case for case in cases if case.name not in outcomes]
    jobs = arguments.jobs or len(os.sched_getaffinity(0))
    workers = run_on_cluster(remaining, arguments.scheduler) if arguments.scheduler else run_locally(remaining, jobs)
    with closing(workers):
        for case, outcome in with_progress(workers, "campaign", lambda: len(outcomes) / len(cases)):
            outcomes[case.name] = outcome
            if "error" in outcome:
                _log.warning("%s failed: %s", case.name, outcome["error"])
            else:
                store.save(case, outcome)
    return outcomes


def _group(case: Case, outcome: Outcome) -> str:
    source, given = case.source, outcome.get("input", {})
    if isinstance(source, Recorded):
        words = ["simulated files" if given.get("simulated") else "recorded", "base" * given.get("base", False)]
    else:
        words = [f"simulated {source.settings.scene}", source.settings.errors]
        words += [f"base at {source.settings.baseline_m / 1000:g} km"] * source.base
    return ", ".join(filter(None, [*words, "IMU" * given.get("imu", False)]))


def _record(case: Case, outcome: Outcome) -> dict[str, object]:
    described = {"case": case.name, "group": _group(case, outcome), "seed": case.seed, "faults": " ".join(case.faults)}
    return {**described, "error": outcome.get("error"), **outcome.get("metrics", {})}


def _print_summary(summary: Mapping[str, Any]) -> None:
    pooled = summary["pooled"]
    kinds = f"{summary['simulated_drives']} simulated"
    for key, label in (("drives_with_base", "a base"), ("drives_with_imu", "an IMU")):
        kinds += f", {summary[key]} with {label}" if summary[key] else ""
    print(f"{pooled['drives']} drives ({kinds}), {pooled['epochs']} epochs")
    rows = [["", "events", "of", "rate", f"{100 * CONFIDENCE:.0f} % interval"]]
    labels = RATE_LABELS | BASE_RATE_LABELS
    for name, rate in pooled["rates"].items():
        rows.append([labels[name], str(rate["events"]), str(rate["epochs"]), f"{rate['rate']:.3g}", _interval(rate)])
    drives = pooled["misleading_drives"]
    rows.append(["Drives with a misleading epoch", str(drives["events"]), str(drives["drives"]), "", _interval(drives)])
    print_table(rows)
    alert, detect = pooled["time_to_alert"], pooled["time_to_detect"]
    late = f", for at most {figure_text(alert['max_s'])} s"
    delay = f", after a median of {figure_text(detect['median_s'])} s and at most {figure_text(detect['max_s'])} s"
    print(
        f"The intervals take errors as independent after {summary['correlation_s']:g} s; the last one does not.",
        f"Time to alert: the error passed the alert limit {alert['excursions']} times, {alert['late']} of them while "
        f"available{late if alert['late'] else ''}.",
        f"Time to detect: {detect['detected']} of {detect['faults']} injected range faults gave an exclusion or an "
        f"alarm{delay if detect['detected'] else ''}.",
        sep="\n",
    )


def _interval(rate: Mapping[str, float]) -> str:
    return f"{rate['low']:.3g} to {rate['high']:.3g}"
