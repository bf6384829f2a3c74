"""The named methods, each a composition of shared parts."""

from collections.abc import Callable

from gnss_integrity_nodes.estimation.default.tracker import Tracker
from gnss_integrity_nodes.estimation.loose import methods as loose
from gnss_integrity_nodes.estimation.papers import methods as papers
from gnss_integrity_nodes.estimation.rtk import methods as rtk
from gnss_integrity_nodes.estimation.settings import EstimatorSettings
from gnss_integrity_nodes.estimation.solver import Solver

METHODS: dict[str, Callable[[EstimatorSettings], Solver]] = {
    "default": Tracker,
    **papers.METHODS,
    **loose.METHODS,
    **rtk.METHODS,
}
