"""A base station's RTCM 3, live: epochs, each with the position that holds for it."""

import math
import time
from collections.abc import Callable, Sequence

from gnss_integrity_nodes.formats.receivers.decoder import Record
from gnss_integrity_nodes.formats.receivers.rtcm.decoder import RtcmDecoder
from gnss_integrity_nodes.formats.receivers.rtcm.observations import Header
from gnss_integrity_nodes.gnss.ephemeris import Vector
from gnss_integrity_nodes.gnss.observations import ObservationEpoch
from gnss_integrity_nodes.gnss.receiver import UNKNOWN_VECTOR, BasePosition
from gnss_integrity_nodes.gnss.time import GpsTime
from gnss_integrity_nodes.links.link import Condition
from gnss_integrity_nodes.links.ports import Port
from gnss_integrity_nodes.problems import Skipped

_OLD_S = 10.0
_FAR_M = 10.0  # more than a base that has surveyed itself is off


class _StationDecoder(RtcmDecoder):
    """Marks a change of the observations' station with a position of NaN."""

    _station: int | None = None

    def _observations(self, header: Header, payload: bytes) -> Sequence[Record]:
        records = super()._observations(header, payload)
        previous, self._station = self._station, header.station
        if previous in (None, header.station):
            return records
        self._undated.clear()
        return [BasePosition(header.station, UNKNOWN_VECTOR)]  # an epoch that ends here may be of either station


class BaseStream:
    """A link's listener. `deliver` gets each epoch, its station, and its position or None."""

    def __init__(
        self,
        source: str,
        deliver: Callable[[ObservationEpoch, str, Vector | None], None],
        rover_time: Callable[[], GpsTime | None],
        position_ecef_m: Vector | None,
    ) -> None:
        self._source, self._deliver, self._rover_time = source, deliver, rover_time
        self._given_ecef_m = position_ecef_m
        self._skipped = Skipped()
        self._epochs = 0
        self._announced: BasePosition | None = None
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
                self._place(record)
            elif isinstance(record, ObservationEpoch) and len(record):
                self._epochs += 1
                self._latest = record.time, time.monotonic()
                announced = self._announced
                position_ecef_m = self._given_ecef_m or (announced.position_ecef_m if announced else None)
                self._deliver(record, str(announced.station) if announced else "", position_ecef_m)
        return self._decoder.frames > frames

    def closed(self) -> None:
        """An epoch that was cut short is not used."""

    def condition(self) -> Condition:
        values: dict[str, object] = {"epochs": self._epochs}
        values |= {f"skipped {kind}": count for (_, kind), count in dict(self._skipped.counts).items()}
        announced, latest, rover_time = self._announced, self._latest, self._rover_time()
        age_s = rover_time - latest[0] if latest and rover_time else 0.0
        apart_m = math.dist(announced.position_ecef_m, self._given_ecef_m) if announced and self._given_ecef_m else 0.0
        if announced:
            values |= {"station": announced.station, "announced_position_ecef_m": announced.position_ecef_m}
        if latest and rover_time:
            values["age_s"] = round(age_s, 1)
        if self._decoder.is_waiting_for_week:
            warning = "waiting for the rover's time, which gives the base's week"
        elif latest is None or time.monotonic() - latest[1] > _OLD_S:
            warning = "no observations come; the stream needs MSM4 to MSM7, or 1004"
        elif not (announced or self._given_ecef_m):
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
        self._decoder = _StationDecoder(self._source, self._skipped)
        self._announced = self._latest = None

    def _place(self, position: BasePosition) -> None:
        if not math.isnan(position.position_ecef_m[0]):
            self._announced = position
        elif self._announced and self._announced.station != position.station:
            self._announced = None
