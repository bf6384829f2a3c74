"""The receiver's own solutions: BESTPOS, HEADING2, and INSPVA with its short and extended forms."""

import math
from typing import Any

from gnss_integrity_nodes.formats.receivers.novatel.logs import Layout, Log
from gnss_integrity_nodes.formats.receivers.tracking import checked_time
from gnss_integrity_nodes.gnss.receiver import (
    UNKNOWN_VECTOR,
    AntennaHeading,
    FixMode,
    InsStatus,
    ReceiverFix,
    ReferencePose,
    SbasFix,
)

POSE_LOGS = ("INSPVA", "INSPVAS", "INSPVAX")

# Position types that are not listed count as `single`.
_POSITION_TYPES: dict[FixMode, dict[str, int]] = {
    "none": {"NONE": 0},
    "dead_reckoning": {"PROPAGATED": 19},
    "differential": {
        "PSRDIFF": 17, "WAAS": 18, "INS_SBAS": 52, "INS_PSRDIFF": 54, "PPP_CONVERGING": 68, "PPP": 69,
        "INS_PPP_CONVERGING": 73, "INS_PPP": 74, "PPP_BASIC_CONVERGING": 77, "PPP_BASIC": 78,
        "INS_PPP_BASIC_CONVERGING": 79, "INS_PPP_BASIC": 80,
    },
    "rtk_float": {"L1_FLOAT": 32, "IONOFREE_FLOAT": 33, "NARROW_FLOAT": 34, "INS_RTKFLOAT": 55},
    "rtk_fixed": {"L1_INT": 48, "WIDE_INT": 49, "NARROW_INT": 50, "RTK_DIRECT_INS": 51, "INS_RTKFIXED": 56},
}  # fmt: skip
_MODES = {number: mode for mode, types in _POSITION_TYPES.items() for number in types.values()}
_SBAS_TYPES = [_POSITION_TYPES["differential"][name] for name in ("WAAS", "INS_SBAS")]
_INS_NAMES = {"INS_HIGH_VARIANCE": 2, "INS_SOLUTION_GOOD": 3, "INS_SOLUTION_FREE": 6, "INS_ALIGNMENT_COMPLETE": 7}
_INS_STATUS: dict[int, InsStatus] = {2: "high_variance", 3: "good", 6: "free", 7: "aligned"}

_PLACE, _SIGMAS = "latitude:d longitude:d height:d", "north_sigma:f east_sigma:f up_sigma:f"
_MOTION = "north:d east:d up:d roll:d pitch:d azimuth:d"
_SOLUTION_NAMES = {"SOL_COMPUTED": 0} | {
    name: number for types in _POSITION_TYPES.values() for name, number in types.items()
}
_BESTPOS = Layout(f"status:e type:e {_PLACE} undulation:f _:e {_SIGMAS} _:4s _:f _:f _:B satellites:B", _SOLUTION_NAMES)
_HEADING2 = Layout("status:e type:e _:f azimuth:f _:f _:f sigma:f", _SOLUTION_NAMES)
_INSPVA = Layout(f"week:I tow_s:d {_PLACE} {_MOTION} status:e", _INS_NAMES)
_INSPVAX = Layout(f"status:e _:e {_PLACE} undulation:f {_MOTION} {_SIGMAS}", _INS_NAMES)


def _place(values: dict[str, Any]) -> tuple[float, float, float]:
    """The logs that give an undulation have their height above sea level."""
    height_m = values["height"] + values.get("undulation", 0.0)
    if not (abs(values["latitude"]) <= 90 and abs(values["longitude"]) <= 360 and math.isfinite(height_m)):
        raise ValueError("the position is not on the Earth")
    return math.radians(values["latitude"]), math.radians(values["longitude"]), height_m


def fix(log: Log) -> ReceiverFix:
    values = _BESTPOS.read(log)
    mode = _MODES.get(values["type"], "single")
    if values["status"] != 0 or mode == "none":
        return ReceiverFix(log.time())
    sigma_enu_m = values["east_sigma"], values["north_sigma"], values["up_sigma"]
    kind = SbasFix if values["type"] in _SBAS_TYPES else ReceiverFix
    return kind(log.time(), mode, *_place(values), sigma_enu_m, satellites=values["satellites"])


def heading(log: Log) -> AntennaHeading | None:
    """None unless its integers are fixed."""
    values, time = _HEADING2.read(log), log.time()
    if values["status"] != 0 or _MODES.get(values["type"]) != "rtk_fixed" or time is None:
        return None
    return AntennaHeading.of_azimuth(time, values["azimuth"], values["sigma"])


def pose(log: Log) -> ReferencePose | None:
    """None until the inertial system is aligned."""
    if log.name == "INSPVAX":
        values = _INSPVAX.read(log)
        time, sigma_enu_m = log.time(), (values["east_sigma"], values["north_sigma"], values["up_sigma"])
    else:
        values = _INSPVA.read(log)
        time, sigma_enu_m = checked_time(values["week"], values["tow_s"]), UNKNOWN_VECTOR
    if values["status"] not in _INS_STATUS or time is None or time.week == 0:
        return None
    return ReferencePose(
        time,
        _INS_STATUS[values["status"]],
        *_place(values),
        (values["east"], values["north"], values["up"]),
        math.radians(values["roll"]),
        math.radians(values["pitch"]),
        math.radians(values["azimuth"]),
        sigma_enu_m,
    )
