"""The methods of Zhang, Zhu and Zhang."""

from collections.abc import Callable

from gnss_integrity_nodes.estimation.rtk.graph import Graph
from gnss_integrity_nodes.estimation.rtk.model import Filter
from gnss_integrity_nodes.estimation.rtk.solver import Rtk
from gnss_integrity_nodes.estimation.settings import EstimatorSettings
from gnss_integrity_nodes.estimation.solver import Solver

METHODS: dict[str, Callable[[EstimatorSettings], Solver]] = {
    "rtk-fgo": lambda settings: Rtk(settings, lambda: Graph(settings)),
    "rtk-ekf": lambda settings: Rtk(settings, Filter),
}
