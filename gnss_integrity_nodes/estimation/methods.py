"""The named methods, each a composition of shared parts."""

from collections.abc import Callable

from gnss_integrity_nodes.estimation.baselines.chen_2023 import methods as chen_2023
from gnss_integrity_nodes.estimation.baselines.wen_2021 import methods as wen_2021
from gnss_integrity_nodes.estimation.baselines.wen_2022 import methods as wen_2022
from gnss_integrity_nodes.estimation.baselines.xia_2024 import methods as xia_2024
from gnss_integrity_nodes.estimation.baselines.zhang import methods as zhang
from gnss_integrity_nodes.estimation.common.solver import Solver
from gnss_integrity_nodes.estimation.default.tracker import Tracker
from gnss_integrity_nodes.estimation.settings import EstimatorSettings

METHODS: dict[str, Callable[[EstimatorSettings], Solver]] = {
    "default": Tracker,
    **xia_2024.METHODS,
    **wen_2021.METHODS,
    **wen_2022.METHODS,
    **chen_2023.METHODS,
    **zhang.METHODS,
}
