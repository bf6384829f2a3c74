"""What solve, replay and compare share: a drive's options, its records, and the writing of its results."""

import argparse
from collections.abc import Iterable, Iterator, Mapping
from contextlib import AbstractContextManager, ExitStack
from dataclasses import asdict, replace
from pathlib import Path
from typing import Any

from gnss_integrity_nodes.cli import options
from gnss_integrity_nodes.cli.terminal import print_table, with_progress
from gnss_integrity_nodes.estimation.estimator import Estimator, can_smooth
from gnss_integrity_nodes.evaluation.history import History
from gnss_integrity_nodes.evaluation.metrics import metrics, metrics_table
from gnss_integrity_nodes.evaluation.report import write_report
from gnss_integrity_nodes.evaluation.verdict import verdict
from gnss_integrity_nodes.formats.drive.base_position import parse_base_position
from gnss_integrity_nodes.formats.drive.inputs import Inputs
from gnss_integrity_nodes.formats.results.output_folder import SUMMARY_NAME, create_text, staged, write_summary
from gnss_integrity_nodes.formats.results.solution_exports import KmlWriter, NmeaWriter, PosWriter
from gnss_integrity_nodes.formats.results.solution_table import SolutionRow, SolutionWriter, TableWriter
from gnss_integrity_nodes.formats.tables.sky_mask import read_sky_mask
from gnss_integrity_nodes.pipeline import Record, excerpt, smoothed, solve
from gnss_integrity_nodes.problems import InputError, Skipped
from gnss_integrity_nodes.simulation.faults import Injector, parse_fault
from gnss_integrity_nodes.solution import Solution

_SMOOTHED = "smoothed (not causal)"
_BAG_NAME, _REPORT_NAME, _SMOOTHED_NAME = "solution.mcap", "report.html", "smoothed.csv"
_WRITERS = {
    "solution.csv": TableWriter,
    "solution.pos": PosWriter,
    "solution.kml": KmlWriter,
    "solution.nmea": NmeaWriter,
}


def add_drive_arguments(parser: argparse.ArgumentParser) -> None:
    options.add_input_options(parser)
    options.add_out_option(parser)
    options.add_settings_options(parser)
    options.group(parser, "input").add_argument(
        "--sky-mask", type=Path, metavar="FILE", help="elevation by azimuth, for the report"
    )
    options.add_fault_options(parser)


def add_run_arguments(parser: argparse.ArgumentParser) -> None:
    add_drive_arguments(parser)
    options.add_method_option(parser)
    options.group(parser, "output").add_argument(
        "--record", action="store_true", help=f"also write the results as a ROS 2 bag, {_BAG_NAME}"
    )


class Run:
    """One method on one drive. Making it checks the settings, the faults, the truth and the inputs' headers."""

    def __init__(self, arguments: argparse.Namespace, method: str | None = None) -> None:
        self.arguments = arguments
        self.estimator_settings, self.integrity_settings = options.chosen_settings(
            arguments, method or arguments.method
        )
        self.injector = Injector([parse_fault(text) for text in arguments.inject], arguments.seed)
        self.skipped = Skipped()
        self.drive = Inputs(options.chosen_sources(arguments), self.skipped, self.estimator_settings.imu_time_offset_s)
        self.drive.require_input_for(self.estimator_settings.method)
        self.truth = self.drive.truth()
        self.history = History(self.truth)
        self.sky_mask_deg = read_sky_mask(arguments.sky_mask, self.skipped) if arguments.sky_mask else None
        self.title = ", ".join(path.resolve().name for path in arguments.inputs)
        if self.drive.simulated:
            self.title += " (simulated)"
        named = (arguments.truth, arguments.config, arguments.sky_mask, arguments.imu)
        self.input_paths = [*arguments.inputs, *arguments.base, *filter(None, named)]
        self._smoother: Estimator | None = None

    def records(self) -> Iterator[Record]:
        """What the estimator is to get: the chosen span, with the faults in it."""
        return excerpt(self.injector.apply(self.drive), self.arguments.start, self.arguments.duration)

    def solutions(self, *, smooth: bool = False) -> Iterator[Solution]:
        """Solved in this process. With `smooth`, `finish` also solves the whole drive at once."""
        if smooth:
            if not can_smooth(self.estimator_settings):
                raise InputError(f"--smooth needs a method with a graph, and {self.estimator_settings.method} has none")
            self._smoother = Estimator(self.estimator_settings, keep_history=True)
        return solve(self.records(), self.estimator_settings, self.integrity_settings, self._smoother)

    def finish(self, solutions: Iterable[Solution]) -> int:
        """Consumes the solutions, replaces the results, prints the summary, and returns the exit status."""
        names = [*_WRITERS, *[_BAG_NAME] * self.arguments.record, *[_SMOOTHED_NAME] * bool(self._smoother)]
        with self.staged(names) as scratch:
            files = {scratch / name: writer for name, writer in _WRITERS.items()}
            self.record(solutions, files, scratch / _BAG_NAME if self.arguments.record else None)
            histories, result = {self.estimator_settings.method: self.history}, self.result()
            figures = {self.estimator_settings.method: result["metrics"]}
            if self._smoother:
                histories[_SMOOTHED] = self._smooth(self._smoother, scratch / _SMOOTHED_NAME)
                figures[_SMOOTHED] = metrics(histories[_SMOOTHED])
                result["smoothed"] = {"causal": False, "metrics": figures[_SMOOTHED]}
            self.write_report(scratch, histories)
            write_summary(scratch, self.description() | result)
        print(*verdict(self.history).lines(), "", sep="\n")
        print_table(metrics_table(figures))
        self.print_notes()
        return 0

    def staged(self, names: Iterable[str]) -> AbstractContextManager[Path]:
        """For these files, the report and the summary."""
        all_names = [*names, _REPORT_NAME, SUMMARY_NAME]
        return staged(self.arguments.out, self.input_paths, names=all_names, overwrite=self.arguments.overwrite)

    def record(
        self, solutions: Iterable[Solution], files: Mapping[Path, type[SolutionWriter]], bag_path: Path | None = None
    ) -> None:
        """Streams the solutions into the files and the history."""
        with ExitStack() as stack:
            if bag_path:
                from gnss_integrity_nodes.formats.ros.bags.writer import write_bag  # it loads slowly

                bag = stack.enter_context(write_bag(bag_path, self.truth, simulated=self.drive.simulated))
            writers = [writer(stack.enter_context(create_text(path)), self.title) for path, writer in files.items()]
            for solution in with_progress(solutions, self.estimator_settings.method, self._progress):
                row = SolutionRow.of(solution)
                for writer in writers:
                    writer.add(row)
                if bag_path:
                    bag.add_solution(solution)
                self.history.add(solution)
            for writer in writers:
                writer.end()
        if not len(self.history):
            raise InputError(f"{self.title}: no epoch of observations")
        try:
            self.history.require_overlap(str(self.arguments.truth or "Nothing is scored"))
        except InputError as error:
            if self.arguments.truth:
                raise
            self.drive.notes.append(str(error))
            self.history.truth = None

    def _smooth(self, estimator: Estimator, path: Path) -> History:
        history = History(self.history.truth)
        with create_text(path) as file:
            writer = TableWriter(file, self.title)
            for solution in smoothed(estimator, self.integrity_settings):
                protection = solution.protection
                reason = "; ".join(filter(None, (_SMOOTHED, protection.reason)))
                writer.add(SolutionRow.of(replace(solution, protection=replace(protection, reason=reason))))
                history.add(solution)
            writer.end()
        return history

    def write_report(self, folder: Path, histories: Mapping[str, History]) -> None:
        warnings = self.arguments.warnings.lines()
        write_report(folder / _REPORT_NAME, self.title, histories, self.notes(), self.sky_mask_deg, warnings)

    def description(self) -> dict[str, Any]:
        """What went in, for the summary."""
        arguments, first_time = self.arguments, self.history.first_time
        return {
            "inputs": [str(path) for path in arguments.inputs],
            "truth": str(arguments.truth) if arguments.truth else None,
            "imu": str(arguments.imu) if arguments.imu else None,
            "base": [str(path) for path in arguments.base],
            "base_position_ecef_m": arguments.base_position and parse_base_position(arguments.base_position).tolist(),
            "topics": arguments.topic,
            "found_in_inputs": [note.strip() for note in self.drive.notes],
            "simulated": self.drive.simulated,
            "start_s": arguments.start,
            "duration_s": arguments.duration,
            "first_epoch": {"gps_week": first_time.week, "gps_tow": first_time.tow_s} if first_time else None,
            "seed": arguments.seed,
            "faults": [
                {"kind": fault.kind, **asdict(fault), "struck": sorted(struck)}
                for fault, struck in zip(self.injector.faults, self.injector.struck, strict=True)
            ],
            "warnings": arguments.warnings.lines(),
            "skipped": [
                {"source": source, "kind": kind, "count": count}
                for (source, kind), count in self.skipped.counts.items()
            ],
        }

    def result(self) -> dict[str, Any]:
        return {
            "settings": asdict(self.estimator_settings) | asdict(self.integrity_settings),
            "verdict": verdict(self.history)._asdict(),
            "metrics": metrics(self.history),
        }

    def notes(self) -> list[str]:
        """What a reader of the figures has to know about the input."""
        notes = ["The input is simulated: no receiver recorded it."] if self.drive.simulated else []
        notes += self.drive.notes + options.fault_notes(self.arguments, self.injector)
        return notes + options.skipped_notes(self.skipped)

    def print_notes(self) -> None:
        print(*self.notes(), f"Results are in {self.arguments.out}", sep="\n")

    def _progress(self) -> float:
        elapsed_share = self.history.elapsed_s / self.arguments.duration
        return max(self.drive.progress, elapsed_share)
