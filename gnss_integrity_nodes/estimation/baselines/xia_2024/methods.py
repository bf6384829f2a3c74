"""The paper's methods, each a composition of shared parts."""

from collections.abc import Callable

from gnss_integrity_nodes.estimation.baselines.pseudorange.graph import Graph
from gnss_integrity_nodes.estimation.baselines.pseudorange.single_point import SinglePoint, greedy_exclusion
from gnss_integrity_nodes.estimation.baselines.pseudorange.weightings import (
    FixedWeights,
)
from gnss_integrity_nodes.estimation.baselines.xia_2024.switches import Switches
from gnss_integrity_nodes.estimation.common.solver import Solver
from gnss_integrity_nodes.estimation.settings import EstimatorSettings

METHODS: dict[str, Callable[[EstimatorSettings], Solver]] = {
    "spp": lambda settings: SinglePoint(settings),
    "raim-spp": lambda settings: SinglePoint(settings, greedy_exclusion),
    "fgo": lambda settings: Graph(settings, FixedWeights(settings)),
    "raim-fgo": lambda settings: Graph(settings, FixedWeights(settings, greedy_exclusion)),
    "sw-fgo": lambda settings: Graph(settings, Switches(settings, chi_square=False)),
    "swfde-fgo": lambda settings: Graph(settings, Switches(settings, chi_square=True)),
}
