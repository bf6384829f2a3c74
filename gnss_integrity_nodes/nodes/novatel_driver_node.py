"""The driver of NovAtel's OEM6, OEM7 and SPAN."""

from sensor_msgs.msg import Imu

from gnss_integrity_nodes.formats.receivers.decoder import Record
from gnss_integrity_nodes.formats.ros.messages import fill_imu
from gnss_integrity_nodes.gnss.receiver import ImuSample, ReferencePose
from gnss_integrity_nodes.links import makes
from gnss_integrity_nodes.links.receiver import Make
from gnss_integrity_nodes.links.settings import DriverSettings, NovatelSettings
from gnss_integrity_nodes.nodes.inputs.driver import DRIVER_SETTINGS, DriverNode, fix_of_receiver
from gnss_integrity_nodes.nodes.runtime import topics
from gnss_integrity_nodes.nodes.runtime.base import run_node


class NovatelDriverNode(DriverNode):
    NAME = "novatel_driver"
    SETTINGS = (*DRIVER_SETTINGS, NovatelSettings)

    def __init__(self) -> None:
        super().__init__()
        self._samples = self.publisher(topics.IMU)
        self._reference = self.publisher(topics.TRUTH)

    def make(self) -> Make:
        return makes.novatel(self.settings(DriverSettings), self.settings(NovatelSettings))

    def deliver(self, record: Record) -> None:
        if isinstance(record, ImuSample):
            header = self.header(record.time, self.settings(NovatelSettings).imu_frame_id)
            self._samples.publish(fill_imu(record, Imu(header=header)))
        elif isinstance(record, ReferencePose):  # at the IMU, unless the receiver is set otherwise
            header = self.header(record.time, self.settings(NovatelSettings).imu_frame_id)
            self._reference.publish(fix_of_receiver(header, record))
        else:
            super().deliver(record)


def main() -> int:
    return run_node(NovatelDriverNode)


if __name__ == "__main__":
    raise SystemExit(main())
