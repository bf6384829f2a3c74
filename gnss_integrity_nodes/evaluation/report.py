"""report.html: one file that works offline. Python gathers the numbers, and report.js draws them with plotly.js."""

import json
from collections.abc import Mapping, Sequence
from html import escape
from importlib.util import find_spec
from itertools import pairwise
from pathlib import Path
from string import Template

import numpy as np

from gnss_integrity_nodes import __version__
from gnss_integrity_nodes.arrays import Floats, Ints
from gnss_integrity_nodes.evaluation.history import STATUSES, History
from gnss_integrity_nodes.evaluation.metrics import has_status, horizontal_error_m, judged, metrics, metrics_table
from gnss_integrity_nodes.evaluation.skies import Skies
from gnss_integrity_nodes.evaluation.verdict import cause_label, verdict
from gnss_integrity_nodes.formats.results.output_folder import create_text
from gnss_integrity_nodes.formats.results.solution_exports import STATUS_COLOURS
from gnss_integrity_nodes.problems import InputError
from gnss_integrity_nodes.solution import Status, Use

MOST_POINTS = 6000  # of a series; counts and distributions always cover every epoch

_HERE = Path(__file__).parent
_CURVE_POINTS = 300
_CAUSE_STEPS = 2000  # across the plot; stretches that lie closer than one step are joined
_MOST_UNFOLDED = 8


def write_report(
    path: Path,
    title: str,
    runs: Mapping[str, History],
    notes: Sequence[str] = (),
    sky_mask_deg: Floats | None = None,
    warnings: Sequence[str] = (),
) -> None:
    """`runs` are methods on the same drive, by name."""
    content = {
        "statuses": [{"name": status.value, "colour": STATUS_COLOURS[status]} for status in STATUSES],
        "uses": {use.value: use.name.lower() for use in Use},
        "skyMask": None if sky_mask_deg is None else _listed(sky_mask_deg, 1),
        "runs": [_run(name, history) for name, history in runs.items()],
    }
    header, *rows = metrics_table({name: metrics(history) for name, history in runs.items()})
    page = Template((_HERE / "report.html").read_text(encoding="utf-8")).substitute(
        title=escape(title),
        start=escape(str(next(iter(runs.values())).first_time)),
        version=__version__,
        verdicts="".join(_verdict(name if len(runs) > 1 else "", history) for name, history in runs.items()),
        warnings=_folded("warnings", "Warnings", warnings),
        notes=_folded("notes", "Notes on the input", notes),
        table=_table_row("th", header) + "".join(_table_row("td", row) for row in rows),
        content=json.dumps(content, separators=(",", ":")).replace("<", "\\u003c"),  # JavaScript reads NaN as it is
        script=(_HERE / "report.js").read_text(encoding="utf-8"),
    )
    before, _, after = page.partition("<!-- plotly.js -->")
    with create_text(path) as file:
        file.write(f"{before}<script>")
        file.flush()
        file.buffer.write(_plotly_script())
        file.write(f"</script>{after}")


def shown_epochs(history: History) -> Ints:
    """All of a short run. Of a long one, the worst of each stretch in each respect, so that no peak is lost."""
    if len(history) <= MOST_POINTS:
        return np.arange(len(history))
    error_m, hpl_m = horizontal_error_m(history), history["hpl_m"]
    with np.errstate(divide="ignore", invalid="ignore"):
        badness = [error_m, hpl_m, error_m / hpl_m, history["test_statistic"] / history["test_threshold"]]
    badness += [
        2.0 * has_status(history, Status.ALARM) + ~has_status(history, Status.AVAILABLE),
        np.zeros(len(history)),
    ]
    scores = np.nan_to_num(badness, nan=-1.0)
    edges = np.linspace(0, len(history), MOST_POINTS // len(scores) + 1).astype(int)
    return np.unique([first + scores[:, first:last].argmax(1) for first, last in pairwise(edges)])


def stanford_counts(history: History) -> dict[str, int]:
    error_m, hpl_m, limit_m = horizontal_error_m(history), history["hpl_m"], history.horizontal_alert_limit_m
    regions = {
        "nominal": (error_m <= hpl_m) & (hpl_m <= limit_m),
        "misleading": (hpl_m < error_m) & (error_m <= limit_m),
        "hazardous": (hpl_m <= limit_m) & (limit_m < error_m),
        "unavailable": (limit_m < hpl_m) & (error_m <= hpl_m),
        "unavailableMisleading": (limit_m < hpl_m) & (hpl_m < error_m),
    }
    return {name: int(inside.sum()) for name, inside in regions.items()}


def cause_stretches(history: History) -> list[dict[str, object]]:
    """When each cause kept the position from being available. An epoch lasts until the next."""
    times_s, cause = history["time_s"], history["cause"]
    ends_s = np.append(times_s[1:], times_s[-1] + (np.median(np.diff(times_s)) if len(history) > 1 else 1.0))
    stretches: list[dict[str, object]] = []
    for index, (status, _) in enumerate(history.causes):
        from_s, to_s = times_s[cause == index], ends_s[cause == index]
        apart = from_s[1:] - to_s[:-1] > history.elapsed_s / _CAUSE_STEPS
        stretches.append(
            {
                "label": escape(cause_label(history, index), quote=False),  # plotly reads tags
                "colour": STATUS_COLOURS[status],
                "epochs": len(from_s),
                "from_s": _listed(from_s[np.append(True, apart)], 3),
                "to_s": _listed(to_s[np.append(apart, True)], 3),
            }
        )
    return stretches


def _verdict(name: str, history: History) -> str:
    outcome, headline, details, availability, causes = verdict(history)
    heading = f"<h2>{escape(name)}</h2>" if name else ""
    paragraphs = "".join(f"<p>{escape(text)}</p>" for text in (*details, availability))
    return f'<div class="verdict {outcome}">{heading}<p><b>{escape(headline)}</b></p>{paragraphs}{_items(causes)}</div>'


def _folded(name: str, title: str, lines: Sequence[str]) -> str:
    state = " open" * (len(lines) <= _MOST_UNFOLDED)
    return f'<details id="{name}"{state}><summary>{title} ({len(lines)})</summary>{_items(lines)}</details>' * bool(
        lines
    )


def _items(lines: Sequence[str]) -> str:
    return "<ul>" + "".join(f"<li>{escape(line)}</li>" for line in lines) + "</ul>" if lines else ""


def _run(name: str, history: History) -> dict[str, object]:
    error_m, shown, within = horizontal_error_m(history), shown_epochs(history), judged(history)
    columns = "time_s", "east_m", "north_m", "truth_east_m", "truth_north_m", "hpl_m", "vpl_m"
    series = {column: history[column] for column in (*columns, "test_statistic", "test_threshold", "status")}
    series |= {"error_m": error_m, "vertical_error_m": np.abs(history["error_up_m"])}
    skies, sky_times_s = Skies.of(list(history.skies.values())), history["time_s"][list(history.skies)]
    usable_hpl_m = history["hpl_m"][within & ~has_status(history, Status.ALARM)]
    return {
        "name": name,
        "epochs": len(history),
        "hasTruth": history.truth is not None,
        "alertLimit": history.horizontal_alert_limit_m,
        "series": {column: _listed(values[shown], 3) for column, values in series.items()},
        "causes": cause_stretches(history),
        "stanford": stanford_counts(history),
        "errorCurve": _cumulative(error_m, int(np.isfinite(error_m).sum())),
        "availabilityCurve": _cumulative(usable_hpl_m, int(within.sum())),
        "skies": {
            "time_s": _listed(sky_times_s, 3),
            "satellites": skies.satellites.tolist(),
            "azimuth_deg": _whole(skies.azimuth_deg),
            "elevation_deg": _whole(skies.elevation_deg),
            "switch_pct": _whole(100 * skies.switch),
            "use": _whole(skies.use),
            "mask_deg": _whole(skies.implied_mask_deg(sky_times_s).T),
        },
    }


def _cumulative(values: Floats, total: int) -> dict[str, object]:
    """The percentage of `total` that is at or under each value."""
    ordered = np.sort(values[np.isfinite(values)])
    ranks = np.unique(np.linspace(0, len(ordered) - 1, min(len(ordered), _CURVE_POINTS)).round().astype(int))
    return {"x": _listed(ordered[ranks], 3), "y": _listed(100 * (ranks + 1) / max(total, 1), 3)}


def _listed(values: Floats, decimals: int) -> object:
    return np.round(values, decimals).tolist()


def _whole(values: Floats) -> object:
    """Short in the file and quick to write: -1 stands for no value."""
    return np.where(values >= 0, np.round(values), -1).astype(int).tolist()


def _table_row(tag: str, cells: Sequence[str]) -> str:
    return "<tr>" + "".join(f"<{tag}>{escape(cell)}</{tag}>" for cell in cells) + "</tr>"


def _plotly_script() -> bytes:
    """Found without importing plotly, which takes longer than the whole report."""
    package = find_spec("plotly")
    if package is None or package.origin is None:
        raise InputError("the report needs plotly: pip install plotly")
    return (Path(package.origin).parent / "package_data" / "plotly.min.js").read_bytes()
