"""A base station's RTCM 3, live: epochs, each with the position that holds for it."""

import math
import time
from collections.abc import Callable

from gnss_integrity_nodes.formats.drive.base_position import Site, parse_base_position, typed_survey
from gnss_integrity_nodes.formats.receivers.rtcm.decoder import BaseDecoder
from gnss_integrity_nodes.gnss.aiding import BaseEpoch
from gnss_integrity_nodes.gnss.observations import ObservationEpoch
from gnss_integrity_nodes.gnss.receiver import BasePosition
from gnss_integrity_nodes.gnss.time import GpsTime
from gnss_integrity_nodes.links.link import Condition
from gnss_integrity_nodes.links.ports import Port
from gnss_integrity_nodes.problems import Skipped

_OLD_S = 10.0
_FAR_M = 10.0  # more than a base that has surveyed itself is off


class BaseStream:
    """A link's listener. `deliver` gets each epoch, whose position is NaN while it is not known."""

    def __init__(
        self,
        source: str,
        deliver: Callable[[BaseEpoch], None],
        rover_time: Callable[[], GpsTime | None],
        typed_position: str = "",
    ) -> None:
        self.glonass_channels: dict[str, int] = {}  # the stream's own and the rover's, which outlast a connection
        self._source, self._deliver, self._rover_time = source, deliver, rover_time
        self._given = (parse_base_position(typed_position), typed_survey(typed_position)) if typed_position else None
        self._skipped = Skipped()
        self._epochs = 0
        self._position: BasePosition | None = None  # of the latest epoch's station
        self._latest: tuple[GpsTime, float] | None = None  # an epoch's time, and its arrival
        self._forget()

    def opened(self, port: Port) -> None:
        self._forget()

    def received(self, data: bytes) -> bool:
        if near := self._rover_time():
            self._decoder.set_time(near)
        frames = self._decoder.frames
        for record in self._decoder.feed(data):
            if isinstance(record, BasePosition):
                self._position = record
            elif isinstance(record, ObservationEpoch) and len(record) and self._position:
                self._epochs += 1
                self._latest = record.time, time.monotonic()
                site = Site.announced(record.time, self._position)
                self._deliver((site.overridden(*self._given) if self._given else site).epoch(record))
        return self._decoder.frames > frames

    def closed(self) -> None:
        """An epoch that was cut short is not used."""

    def condition(self, awaited: str = "") -> Condition:
        """`awaited` is what the source may be waiting for before it sends observations."""
        values: dict[str, object] = {"epochs": self._epochs}
        values |= {f"skipped {kind}": count for (_, kind), count in dict(self._skipped.counts).items()}
        position, latest, rover_time = self._position, self._latest, self._rover_time()
        positions = dict(self._decoder.positions)
        announced = positions.get(position.station) if position else None
        age_s = rover_time - latest[0] if latest and rover_time else 0.0
        apart_m = math.dist(announced.position_ecef_m, self._given[0]) if announced and self._given else 0.0
        if announced:
            values |= {"station": announced.station, "announced_position_ecef_m": announced.position_ecef_m}
        if latest and rover_time:
            values["age_s"] = round(age_s, 1)
        if self._decoder.is_waiting_for_week:
            warning = "waiting for the rover's time, which gives the base's week"
        elif latest is None and awaited:
            warning = f"no observations come; {awaited}"
        elif latest is None or time.monotonic() - latest[1] > _OLD_S:
            warning = "no observations come; the stream needs MSM4 to MSM7, 1002 or 1004"
        elif position and positions and not (announced or self._given):
            warning = f"the observations are of station {position.station}, and the position is of {min(positions)}"
        elif not (announced or self._given):
            warning = "the base's position is not known; wait for message 1005 or 1006, or set base_position"
        elif abs(age_s) > _OLD_S:
            warning = f"the base is {abs(age_s):.0f} s {'behind' if age_s > 0 else 'ahead of'} the rover"
        elif apart_m > _FAR_M:
            warning = f"base_position is {apart_m:.0f} m from where the base says that it is"
        else:
            return Condition("ok", "receiving", values)
        return Condition("warn", warning, values)

    def _forget(self) -> None:
        """On each connection a network may make a new virtual station, under the old number."""
        self._decoder = BaseDecoder(self._source, self._skipped, glonass_channels=self.glonass_channels)
        self._position = self._latest = None
