"""The paper's methods, each a composition of shared parts."""

from collections.abc import Callable

from gnss_integrity_nodes.estimation.baselines.pseudorange.graph import Graph
from gnss_integrity_nodes.estimation.baselines.pseudorange.links import DopplerLink
from gnss_integrity_nodes.estimation.baselines.pseudorange.weightings import (
    FixedWeights,
    SnapshotExclusion,
    WindowExclusion,
)
from gnss_integrity_nodes.estimation.common.solver import Solver
from gnss_integrity_nodes.estimation.settings import EstimatorSettings

METHODS: dict[str, Callable[[EstimatorSettings], Solver]] = {
    "doppler-fgo": lambda settings: Graph(settings, FixedWeights(settings), DopplerLink()),
    "snapshot-fde-fgo": lambda settings: Graph(settings, SnapshotExclusion(settings), DopplerLink()),
    "window-fde-fgo": lambda settings: Graph(settings, WindowExclusion(settings), DopplerLink()),
}
