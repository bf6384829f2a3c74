"""The nodes' parameter files, read offline. It needs no ROS."""

import pkgutil
from collections.abc import Collection, Mapping
from pathlib import Path

from gnss_integrity_nodes import nodes
from gnss_integrity_nodes.estimation.settings import EstimatorSettings
from gnss_integrity_nodes.integrity.settings import IntegritySettings
from gnss_integrity_nodes.links import settings as link_settings
from gnss_integrity_nodes.nodes.runtime import settings as node_settings
from gnss_integrity_nodes.settings.declaration import Settings
from gnss_integrity_nodes.settings.loading import Nodes, check_node_names, load_settings

SOLVER_GROUPS = (EstimatorSettings, IntegritySettings)

_SOLVING_NODES = ("estimator", "integrity_monitor", "imu_mechanization")


def load_solver_settings(
    path: Path | None, overrides: Mapping[str, object]
) -> tuple[EstimatorSettings, IntegritySettings]:
    """Passes over the parameters that only the nodes have, and still refuses a name that nobody has."""
    estimator, integrity = load_settings(path, overrides, SOLVER_GROUPS, _nodes())
    return estimator, integrity


def check_parameter_file(path: Path, renamed: Collection[str] = ()) -> None:
    """Raises InputError for this package's parameters under a key that names none of its nodes.

    `renamed` are the names that any of the nodes were given in the place of their own.
    """
    check_node_names(path, SOLVER_GROUPS, _nodes(renamed))


def _nodes(renamed: Collection[str] = ()) -> Nodes:
    modules = [module.name for module in pkgutil.iter_modules(nodes.__path__)]
    names = [name.removesuffix("_node") for name in modules if name.endswith("_node")]
    members = [*vars(node_settings).values(), *vars(link_settings).values()]
    groups = [each for each in members if isinstance(each, type) and issubclass(each, Settings)]
    others = [name for name in (*names, *renamed) if name not in _SOLVING_NODES]
    return Nodes(_SOLVING_NODES, others, {name for group in groups for name in group.declarations()})
