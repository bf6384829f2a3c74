"""Settings of positioning against a base station."""

from dataclasses import dataclass

from gnss_integrity_nodes.settings.declaration import Settings


@dataclass(frozen=True)
class RtkSettings(Settings):
    pass
