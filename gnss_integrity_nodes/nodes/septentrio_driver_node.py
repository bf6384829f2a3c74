"""The driver of Septentrio's receivers, such as the mosaic. It only listens."""

from gnss_integrity_nodes.links import makes
from gnss_integrity_nodes.links.receiver import Make
from gnss_integrity_nodes.links.settings import DriverSettings
from gnss_integrity_nodes.nodes.inputs.driver import DRIVER_SETTINGS, DriverNode
from gnss_integrity_nodes.nodes.runtime.base import run_node


class SeptentrioDriverNode(DriverNode):
    NAME = "septentrio_driver"
    SETTINGS = DRIVER_SETTINGS

    def make(self) -> Make:
        return makes.septentrio(self.settings(DriverSettings))


def main() -> int:
    return run_node(SeptentrioDriverNode)


if __name__ == "__main__":
    raise SystemExit(main())
