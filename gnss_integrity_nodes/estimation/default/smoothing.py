"""A causal estimate made again from the whole run."""

from dataclasses import replace

import numpy as np

from gnss_integrity_nodes.arrays import Floats, unknown
from gnss_integrity_nodes.estimation.common.solver import NOT_CAUSAL
from gnss_integrity_nodes.estimation.default.graph import Node
from gnss_integrity_nodes.estimation.default.state import CLOCK, DRIFT, POSITION, VELOCITY
from gnss_integrity_nodes.gnss.geodesy import rotation_enu_ecef_at
from gnss_integrity_nodes.solution import Bound, Estimate, Hypotheses, Mode, Use


def in_hindsight(causal: Estimate, node: Node | None) -> Estimate:
    """`node` is of a smoothed graph. The covariances stay the causal ones, which alone know the lasting errors.

    A fix is better than the graph's, and stays. Attitude is not smoothed.
    """
    estimate = replace(causal, bound=Bound.NONE, hypotheses=Hypotheses(), note=NOT_CAUSAL)
    if node is None or causal.mode is None or causal.mode is Mode.RTK_FIXED:
        return estimate
    state = node.transition.predicted + node.step
    visible = causal.signals.use != Use.MASKED
    switch: Floats = np.zeros(len(visible))
    residual_m = unknown(len(visible))
    switch[visible] = node.switch[: visible.sum()]
    residual_m[visible] = node.measured.residual(node.step)[: visible.sum()]
    return replace(
        estimate,
        position_ecef_m=state[POSITION],
        velocity_enu_mps=rotation_enu_ecef_at(state[POSITION]) @ state[VELOCITY],
        clock_bias_m=float(state[CLOCK]),
        clock_drift_mps=float(state[DRIFT]),
        signals=replace(causal.signals, switch=switch, residual_m=residual_m),
    )
