"""The monitor's limits, as the other nodes that give a level hear them."""

import math
from collections.abc import Callable
from typing import Any

from gnss_integrity_nodes.integrity.settings import IntegritySettings
from gnss_integrity_nodes.nodes.runtime import topics
from gnss_integrity_nodes.nodes.runtime.base import Node
from gnss_integrity_nodes.nodes.runtime.conversion import from_message
from gnss_integrity_nodes.nodes.runtime.settings import AgeSettings
from gnss_integrity_nodes.problems import InputError

NO_AGE_LIMIT = AgeSettings(max_age_s=math.inf)


def follow_monitor_settings(node: Node, callback: Callable[[IntegritySettings, AgeSettings], None]) -> None:
    def on_message(message: Any) -> None:
        try:
            callback(from_message(message, IntegritySettings), from_message(message, AgeSettings))
        except InputError as error:
            node.warn("malformed monitor settings", str(error))

    node.subscribe(topics.MONITOR_SETTINGS, on_message)
