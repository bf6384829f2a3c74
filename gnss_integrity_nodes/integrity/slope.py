"""Protection levels for one fault, from the largest slope (Walter and Enge 1995; Xia, Wen and Hsu 2024, 3.6)."""

import math

import numpy as np

from gnss_integrity_nodes.arrays import Floats
from gnss_integrity_nodes.gnss.design import design_matrix
from gnss_integrity_nodes.integrity.chi_square import chi_square_threshold
from gnss_integrity_nodes.integrity.levels import Levels, track_axes
from gnss_integrity_nodes.solution import Signals, Use

_NOISE_SIGMAS = 3.0
_NEGLIGIBLE = 1e-9


def slope_levels(signals: Signals, false_alarm_rate: float, yaw_enu_rad: float) -> Levels:
    used = signals.select(np.isin(signals.use, (Use.USED, Use.READMITTED)) & (signals.switch > 0))
    scale_per_m = used.switch * np.sqrt(used.weight_per_m2)
    design = design_matrix(used.direction_enu @ track_axes(yaw_enu_rad).T, used.clock_group) * scale_per_m[:, None]
    redundancy = design.shape[0] - design.shape[1]
    if redundancy < 1 or np.linalg.matrix_rank(design) < design.shape[1]:
        return Levels(reason="no redundant satellite")

    gain = np.linalg.pinv(design)
    parity = np.eye(len(used)) - design @ gain
    visibility = np.diag(parity)  # the share of a fault that shows in the test
    statistic = float(np.linalg.norm(parity @ (used.residual_m * scale_per_m)))
    threshold = chi_square_threshold(redundancy, false_alarm_rate)

    # A satellite that is alone in its clock group is invisible to the test, and harmless too.
    harmful = (gain[:3] ** 2).sum(axis=0) > _NEGLIGIBLE
    if (harmful & (visibility < _NEGLIGIBLE)).any():
        return Levels(test_statistic=statistic, test_threshold=threshold, reason="a satellite cannot be checked")

    def level_m(axes: Floats) -> float:
        effect_m2 = (axes[:, harmful] ** 2).sum(axis=0)
        slope_m = math.sqrt((effect_m2 / visibility[harmful]).max())
        return slope_m * threshold + _NOISE_SIGMAS * math.sqrt(effect_m2.sum())

    return Levels(
        horizontal_m=level_m(gain[:2]),
        vertical_m=level_m(gain[2:3]),
        along_track_m=level_m(gain[:1]),
        cross_track_m=level_m(gain[1:2]),
        test_statistic=statistic,
        test_threshold=threshold,
    )
