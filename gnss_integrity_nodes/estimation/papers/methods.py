"""The named methods, each a composition of shared parts."""

from collections.abc import Callable

from gnss_integrity_nodes.estimation.papers.graph import Graph
from gnss_integrity_nodes.estimation.papers.links import ConstantVelocity, DopplerLink
from gnss_integrity_nodes.estimation.papers.single_point import SinglePoint, greedy_exclusion
from gnss_integrity_nodes.estimation.papers.switches import Switches
from gnss_integrity_nodes.estimation.papers.weightings import (
    FixedWeights,
    GraduatedNonConvexity,
    RobustLoss,
    SnapshotExclusion,
    WindowExclusion,
    cauchy_switch,
    geman_mcclure_switch,
)
from gnss_integrity_nodes.estimation.settings import EstimatorSettings
from gnss_integrity_nodes.estimation.solver import Solver

METHODS: dict[str, Callable[[EstimatorSettings], Solver]] = {
    # Xia, Wen and Hsu 2024
    "spp": lambda settings: SinglePoint(settings),
    "raim-spp": lambda settings: SinglePoint(settings, greedy_exclusion),
    "fgo": lambda settings: Graph(settings, FixedWeights(settings)),
    "raim-fgo": lambda settings: Graph(settings, FixedWeights(settings, greedy_exclusion)),
    "sw-fgo": lambda settings: Graph(settings, Switches(settings, chi_square=False)),
    "swfde-fgo": lambda settings: Graph(settings, Switches(settings, chi_square=True)),
    # Wen, Meng and Hsu 2021
    "doppler-fgo": lambda settings: Graph(settings, FixedWeights(settings), DopplerLink()),
    "snapshot-fde-fgo": lambda settings: Graph(settings, SnapshotExclusion(settings), DopplerLink()),
    "window-fde-fgo": lambda settings: Graph(settings, WindowExclusion(settings), DopplerLink()),
    # Wen, Zhang and Hsu 2022
    "ekf": lambda settings: Graph(settings, FixedWeights(settings), ConstantVelocity(), as_filter=True),
    "cauchy-fgo": lambda settings: Graph(settings, RobustLoss(settings, cauchy_switch), DopplerLink()),
    "geman-mcclure-fgo": lambda settings: Graph(settings, RobustLoss(settings, geman_mcclure_switch), DopplerLink()),
    "gnc-fgo": lambda settings: Graph(settings, GraduatedNonConvexity(settings), DopplerLink()),
}
