"""The driver of u-blox's M8T and F9P."""

from gnss_integrity_nodes.links import makes
from gnss_integrity_nodes.links.receiver import Make
from gnss_integrity_nodes.links.settings import DriverSettings, UbloxSettings
from gnss_integrity_nodes.nodes.inputs.driver import DRIVER_SETTINGS, DriverNode
from gnss_integrity_nodes.nodes.runtime.base import run_node


class UbloxDriverNode(DriverNode):
    NAME = "ublox_driver"
    SETTINGS = (*DRIVER_SETTINGS, UbloxSettings)

    def make(self) -> Make:
        return makes.ublox(self.settings(DriverSettings), self.settings(UbloxSettings))


def main() -> int:
    return run_node(UbloxDriverNode)


if __name__ == "__main__":
    raise SystemExit(main())
