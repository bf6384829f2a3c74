"""The nodes' parameter files, read offline. It needs no ROS."""

from collections.abc import Mapping
from pathlib import Path

from gnss_integrity_nodes.estimation.settings import EstimatorSettings
from gnss_integrity_nodes.integrity.settings import IntegritySettings
from gnss_integrity_nodes.links import settings as link_settings
from gnss_integrity_nodes.nodes.runtime import settings as node_settings
from gnss_integrity_nodes.settings.declaration import Settings
from gnss_integrity_nodes.settings.loading import load_settings


def load_solver_settings(
    path: Path | None, overrides: Mapping[str, object]
) -> tuple[EstimatorSettings, IntegritySettings]:
    """Passes over the parameters that only the nodes have, and still refuses a name that nobody has."""
    members = [*vars(node_settings).values(), *vars(link_settings).values()]
    groups = [each for each in members if isinstance(each, type) and issubclass(each, Settings)]
    node_only = {name for group in groups for name in group.declarations()}
    estimator, integrity = load_settings(path, overrides, (EstimatorSettings, IntegritySettings), node_only)
    return estimator, integrity
