"""Message types for `rosbags`: ROS's standard ones, this package's, and those of the receivers' ROS drivers."""

from functools import cache
from pathlib import Path
from typing import Any

import numpy as np
from rosbags.interfaces import Nodetype
from rosbags.typesys import Stores, get_types_from_msg, get_typestore
from rosbags.typesys.store import Typestore

from gnss_integrity_nodes.problems import InputError

# A ROS 2 bag from before Iron does not carry its definitions.
_DRIVERS = {
    "ublox_msgs/msg/RxmRAWX": "float64 rcv_tow, uint16 week, int8 leap_s, uint8 num_meas, uint8 rec_stat, "
    "uint8 version, uint8[2] reserved1, RxmRAWXMeas[] meas",
    "ublox_msgs/msg/RxmRAWXMeas": "float64 pr_mes, float64 cp_mes, float32 do_mes, uint8 gnss_id, uint8 sv_id, "
    "uint8 reserved0, uint8 freq_id, uint16 locktime, int8 cno, uint8 pr_stdev, uint8 cp_stdev, uint8 do_stdev, "
    "uint8 trk_stat, uint8 reserved1",
    "ublox_msgs/msg/RxmSFRBX": "uint8 gnss_id, uint8 sv_id, uint8 reserved0, uint8 freq_id, uint8 num_words, "
    "uint8 chn, uint8 version, uint8 reserved1, uint32[] dwrd",
    "ublox_ubx_msgs/msg/UBXRxmRawx": "std_msgs/Header header, float64 rcv_tow, uint16 week, int8 leap_s, "
    "uint8 num_meas, RecStat rec_stat, uint8 version, RawxData[] rawx_data",
    "ublox_ubx_msgs/msg/RawxData": "float64 pr_mes, float64 cp_mes, float32 do_mes, uint8 gnss_id, uint8 sv_id, "
    "uint8 sig_id, uint8 freq_id, uint16 locktime, uint8 c_no, uint8 pr_stdev, uint8 cp_stdev, uint8 do_stdev, "
    "TrkStat trk_stat",
    "ublox_ubx_msgs/msg/RecStat": "bool leap_sec, bool clk_reset",
    "ublox_ubx_msgs/msg/TrkStat": "bool pr_valid, bool cp_valid, bool half_cyc, bool sub_half_cyc",
    "ublox_ubx_msgs/msg/UBXRxmSfrbx": "std_msgs/Header header, uint8 gnss_id, uint8 sv_id, uint8 sig_id, "
    "uint8 freq_id, uint8 num_words, uint8 chn, uint8 version, uint32[] dwrd",
    "ublox_msgs/msg/NavRELPOSNED9": "uint8 version, uint8 reserved1, uint16 ref_station_id, uint32 i_tow, "
    "int32[4] rel_pos, int32 rel_pos_heading, uint8[4] reserved2, int8[4] rel_pos_hp, uint32[4] acc, "
    "uint32 acc_heading, uint8[4] reserved3, uint32 flags",
    "ublox_ubx_msgs/msg/UBXNavRelPosNED": "std_msgs/Header header, uint8 version, uint16 ref_station_id, uint32 itow, "
    "int32[4] rel_pos, int32 rel_pos_heading, int8[4] rel_pos_hp, uint32[4] acc, uint32 acc_heading, "
    "bool gnss_fix_ok, bool diff_soln, bool rel_pos_valid, CarrSoln carr_soln, bool is_moving, bool ref_pos_miss, "
    "bool ref_obs_miss, bool rel_pos_heading_valid, bool rel_pos_normalized",
    "ublox_ubx_msgs/msg/CarrSoln": "uint8 status",
    "novatel_oem7_msgs/msg/Oem7RawMsg": "std_msgs/Header header, uint8[] message_data",
}


@cache
def known_types() -> Typestore:
    store = get_typestore(Stores.ROS2_JAZZY)
    types: dict[str, Any] = {}
    for path in _message_files():
        types |= get_types_from_msg(path.read_text(encoding="utf-8"), f"gnss_integrity/msg/{path.stem}")
    for name, fields in _DRIVERS.items():
        types |= get_types_from_msg(fields.replace(", ", "\n"), name)
    store.register(types)
    return store


def blank(kind: str) -> Any:
    """A message of zeros, as ROS's own classes start."""
    store = known_types()
    return store.types[kind](**{name: _zero(field) for name, field in store.fielddefs[kind][1]})


def _zero(field: Any) -> Any:
    node, detail = field
    if node == Nodetype.NAME:
        return blank(detail)
    if node == Nodetype.BASE:
        return "" if detail[0] == "string" else np.zeros((), detail[0]).item()
    (item_node, item), count = detail[0], detail[1] if node == Nodetype.ARRAY else 0
    if item_node == Nodetype.BASE and item[0] != "string":
        return np.zeros(count, item[0])
    return [_zero(detail[0]) for _ in range(count)]


def _message_files() -> list[Path]:
    """A checkout has them beside the Python package, and pip and colcon install them in share/."""
    package = Path(__file__).absolute().parents[3]
    shared = (prefix / "share" / "gnss_integrity" for prefix in package.parents)
    for folder in (package.parent, *shared):
        if (folder / "msg" / "Observations.msg").is_file():
            return sorted(folder.glob("msg/*.msg"))
    raise InputError(f"{package}: the message definitions are missing from this installation; install it again")
