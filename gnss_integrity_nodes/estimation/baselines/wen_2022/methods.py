"""The paper's methods, each a composition of shared parts."""

from collections.abc import Callable

from gnss_integrity_nodes.estimation.baselines.pseudorange.graph import Graph
from gnss_integrity_nodes.estimation.baselines.pseudorange.links import ConstantVelocity, DopplerLink
from gnss_integrity_nodes.estimation.baselines.pseudorange.weightings import (
    FixedWeights,
    GraduatedNonConvexity,
    RobustLoss,
    cauchy_switch,
    geman_mcclure_switch,
)
from gnss_integrity_nodes.estimation.common.solver import Solver
from gnss_integrity_nodes.estimation.settings import EstimatorSettings

METHODS: dict[str, Callable[[EstimatorSettings], Solver]] = {
    "ekf": lambda settings: Graph(settings, FixedWeights(settings), ConstantVelocity(), as_filter=True),
    "cauchy-fgo": lambda settings: Graph(settings, RobustLoss(settings, cauchy_switch), DopplerLink()),
    "geman-mcclure-fgo": lambda settings: Graph(settings, RobustLoss(settings, geman_mcclure_switch), DopplerLink()),
    "gnc-fgo": lambda settings: Graph(settings, GraduatedNonConvexity(settings), DopplerLink()),
}
