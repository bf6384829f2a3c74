"""The methods of Zhang, Zhu and Zhang."""

from collections.abc import Callable

from gnss_integrity_nodes.estimation.baselines.zhang.graph import Graph
from gnss_integrity_nodes.estimation.baselines.zhang.model import Filter
from gnss_integrity_nodes.estimation.baselines.zhang.solver import Rtk
from gnss_integrity_nodes.estimation.common.solver import Solver
from gnss_integrity_nodes.estimation.settings import EstimatorSettings

METHODS: dict[str, Callable[[EstimatorSettings], Solver]] = {
    "rtk-fgo": lambda settings: Rtk(settings, lambda: Graph(settings)),
    "rtk-ekf": lambda settings: Rtk(settings, lambda: Filter(settings)),
}
