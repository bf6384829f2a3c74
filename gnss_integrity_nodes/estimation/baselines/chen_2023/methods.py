"""The methods of Chen, Sun, Cheng and Yang (2023): one filter behind three ways to screen the pseudoranges."""

from collections.abc import Callable
from functools import partial

from gnss_integrity_nodes.estimation.baselines.chen_2023.exclusion import FactorSet, LeastSquaresResidual, Screen
from gnss_integrity_nodes.estimation.common.solver import Solver
from gnss_integrity_nodes.estimation.settings import EstimatorSettings


def _loose(screen: Callable[[EstimatorSettings], Screen], settings: EstimatorSettings) -> Solver:
    from gnss_integrity_nodes.estimation.baselines.chen_2023.coupling import (
        LooseCoupling,  # SciPy's rotations load slowly
    )

    return LooseCoupling(settings, screen(settings))


METHODS: dict[str, Callable[[EstimatorSettings], Solver]] = {
    "ins-ekf": partial(_loose, Screen),
    "ins-ekf-lsr": partial(_loose, LeastSquaresResidual),
    "ins-factor-set": partial(_loose, FactorSet),
}
