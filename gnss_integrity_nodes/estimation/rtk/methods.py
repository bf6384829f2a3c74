from collections.abc import Callable

from gnss_integrity_nodes.estimation.settings import EstimatorSettings
from gnss_integrity_nodes.estimation.solver import Solver

METHODS: dict[str, Callable[[EstimatorSettings], Solver]] = {}
