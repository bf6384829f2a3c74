"""The named methods, each a composition of shared parts."""

from collections.abc import Callable

from gnss_integrity_nodes.estimation.papers.graph import FixedWeights, Graph
from gnss_integrity_nodes.estimation.papers.single_point import SinglePoint, greedy_exclusion
from gnss_integrity_nodes.estimation.papers.switches import Switches
from gnss_integrity_nodes.estimation.settings import EstimatorSettings
from gnss_integrity_nodes.estimation.solver import Solver

METHODS: dict[str, Callable[[EstimatorSettings], Solver]] = {
    "spp": lambda settings: SinglePoint(settings),
    "raim-spp": lambda settings: SinglePoint(settings, greedy_exclusion),
    "fgo": lambda settings: Graph(settings, FixedWeights(settings)),
    "raim-fgo": lambda settings: Graph(settings, FixedWeights(settings, greedy_exclusion)),
    "sw-fgo": lambda settings: Graph(settings, Switches(settings, chi_square=False)),
    "swfde-fgo": lambda settings: Graph(settings, Switches(settings, chi_square=True)),
}
