"""From a bag's stamps to GPS time. Stamps are UTC, unless the bag's own messages show that its clock was off."""

from collections import deque
from collections.abc import Callable, Iterator
from itertools import islice
from typing import Any, TypeVar

from gnss_integrity_nodes.formats.io.text import Rehearsal
from gnss_integrity_nodes.formats.ros.bags import kinds
from gnss_integrity_nodes.formats.ros.bags.storage import Bag, Message
from gnss_integrity_nodes.formats.ros.driver_messages import rawx_time
from gnss_integrity_nodes.formats.ros.messages import nanoseconds_of
from gnss_integrity_nodes.formats.tables.columns import checked_time
from gnss_integrity_nodes.gnss.time import GpsTime
from gnss_integrity_nodes.problems import Skipped

_REFERENCES = (kinds.OBSERVATIONS, *kinds.RAWX, *kinds.INS, kinds.TIME_REFERENCE)  # the best first
_WINDOW = 15
_SEARCHED = 300  # messages, as a receiver may not know the time at first
_LATENCY_NS = (-250_000_000, 20_000_000)  # offsets that a synchronised clock shows too, as messages take time to arrive
_JUMP_NS = 10**9
_SLEW = 0.002  # so that following the offset never puts samples out of order
_YEAR_2000_NS = 946_684_800 * 10**9  # an IMU's TimeReference counts from its power-on

_Item = TypeVar("_Item")


class BagClock:
    def __init__(self, bag: Bag) -> None:
        self._bag = bag
        self.topic: str | None = None  # by which the stamps are corrected
        self._first_offsets_ns: list[int] = []
        for topic in bag.topics(*_REFERENCES):
            if topic.endswith(kinds.BASE_TOPIC):
                continue
            offsets_ns = islice(bag.read([topic], _offset_ns, Rehearsal()), _SEARCHED)
            if first := list(islice((each for each in offsets_ns if each is not None), _WINDOW)):
                least_ns, most_ns = (-1000, 1000) if bag.kinds[topic] == kinds.OBSERVATIONS else _LATENCY_NS
                if not least_ns <= _least_delayed(first) <= most_ns:
                    self.topic, self._first_offsets_ns = topic, first
                break

    @property
    def first_offset_s(self) -> float:
        return _least_delayed(self._first_offsets_ns or [0]) / 1e9

    def read(self, topic: str, convert: Callable[[GpsTime, Any], _Item | None], skipped: Skipped) -> Iterator[_Item]:
        """What `convert` makes of each of the topic's messages and its GPS time, unless that is None."""
        offsets_ns = deque(self._first_offsets_ns or [0], maxlen=_WINDOW)
        offset_ns = target_ns = _least_delayed(list(offsets_ns))
        last_ns = 0

        def timed(message: Message) -> _Item | None:
            nonlocal offset_ns, target_ns, last_ns
            if message.topic != topic:
                if (latest_ns := _offset_ns(message)) is not None:
                    offsets_ns.append(latest_ns)
                    target_ns = _least_delayed(list(offsets_ns))
                return None
            stamp_ns, error_ns = message.stamp_ns, target_ns - offset_ns
            most_ns = abs(error_ns) if abs(error_ns) > _JUMP_NS else round(_SLEW * abs(stamp_ns - last_ns))
            offset_ns, last_ns = offset_ns + min(max(error_ns, -most_ns), most_ns), stamp_ns
            return convert(GpsTime.from_unix_ns(stamp_ns + offset_ns), message.content)

        items = self._bag.read({topic, self.topic or topic}, timed, skipped)
        return (item for item in items if item is not None)


def ins_time(content: Any) -> GpsTime:
    """From NovAtel's own header, which the two ROS drivers name differently. Both count milliseconds."""
    if header := getattr(content, "nov_header", None):
        return checked_time(header.gps_week_number, header.gps_week_milliseconds / 1000)
    return checked_time(content.header.gps_week, content.header.gps_week_seconds / 1000)


def _offset_ns(message: Message) -> int | None:
    content = message.content
    if message.kind == kinds.TIME_REFERENCE:
        true_ns = nanoseconds_of(content.time_ref)
    elif message.kind == kinds.OBSERVATIONS:
        true_ns = checked_time(content.time.week, content.time.tow_s).unix_ns()
    elif message.kind in kinds.RAWX:
        true_ns = GpsTime(*rawx_time(content)).unix_ns()
    else:
        true_ns = ins_time(content).unix_ns()
    return true_ns - message.stamp_ns if true_ns > _YEAR_2000_NS else None


def _least_delayed(offsets_ns: list[int]) -> int:
    """Delay only lowers an offset. The very highest are passed over, since a reference may be wrong."""
    return sorted(offsets_ns)[-1 - len(offsets_ns) // 5]
