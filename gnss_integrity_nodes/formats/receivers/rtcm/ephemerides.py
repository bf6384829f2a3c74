"""The ephemeris messages 1019, 1020, 1042, 1044, 1045 and 1046."""

from collections import deque

from gnss_integrity_nodes.formats.receivers.navigation_bits import records
from gnss_integrity_nodes.formats.receivers.rtcm.clock import StreamClock
from gnss_integrity_nodes.formats.receivers.rtcm.fields import Fields
from gnss_integrity_nodes.formats.receivers.tracking import checked_time, satellite_name
from gnss_integrity_nodes.gnss.ephemeris import Ephemeris, GlonassEphemeris, KeplerEphemeris
from gnss_integrity_nodes.gnss.time import GpsTime
from gnss_integrity_nodes.problems import Skipped


def _fields(first: int, names: str, **others: int) -> dict[str, str]:
    """Names for a run of data field numbers, and for some more."""
    numbers = {name: number for number, name in enumerate(names.split(), first) if name != "_"} | others
    return {name: f"DF{number:03d}" for name, number in numbers.items()}


_ORBIT = "crs delta_n m0 cuc e cus sqrt_a toe cic omega0 cis i0 crc omega omega_dot"
_GALILEO = f"week issue sisa idot toc af2 af1 af0 {_ORBIT} tgd1"
KEPLER_MESSAGES = {
    1019: ("G", _fields(76, f"week ura _ idot _ toc af2 af1 af0 iodc {_ORBIT} tgd1 health", number=9, issue=71)),
    1044: ("J", _fields(429, f"number toc af2 af1 af0 issue {_ORBIT} idot _ week ura health tgd1 iodc")),
    1042: ("C", _fields(488, f"number week ura idot issue toc af2 af1 af0 _ {_ORBIT} tgd1 tgd2 health")),
    1045: ("E", _fields(289, f"{_GALILEO} _ e5a_hs e5a_dvs", number=252)),
    1046: ("E", _fields(289, f"{_GALILEO} tgd2 _ _ e5b_hs e5b_dvs", number=252, sisa=286, e1b_hs=287, e1b_dvs=288)),
}
_GLONASS = _fields(
    108, "unhealthy _ tb vx x ax vy y ay vz z az _ gamma _ malfunction tau", number=38, slot=40, day=129, cycle=134
)
_DAYS_PER_CYCLE = 1461
_SOME_DAY = GpsTime(2000, 0.0)  # on which to check an ephemeris that has none yet
_MOST_UNDATED, _MOST_UNPLACED = 4096, 256


class EphemerisQueue:
    """Holds an ephemeris until its date is known: GPS and QZSS give ten bits of the week, and GLONASS may give none."""

    def __init__(self, clock: StreamClock, channels: dict[str, int], source: str, skipped: Skipped) -> None:
        self._clock, self._channels, self._source, self._skipped = clock, channels, source, skipped
        self._undated: deque[tuple[int, Fields]] = deque(maxlen=_MOST_UNDATED)
        self._short_week: int | None = None  # of the latest among those
        self._unplaced: deque[Ephemeris] = deque()

    def add(self, number: int, fields: Fields) -> None:
        near, short_week = self._clock.reference, fields.get("DF076", fields.get("DF452"))
        if not self._take(number, fields, near, is_whole=near is not None or short_week is None):
            self._undated.append((number, fields))
            self._short_week = self._short_week if short_week is None else short_week

    def dated(self, leap_seconds: int | None, *, must_tell: bool) -> list[Ephemeris]:
        """Those that can be given out now. With `must_tell`, no more evidence is to come."""
        if self._undated:
            self._retry(leap_seconds, must_tell=must_tell or len(self._undated) == _MOST_UNDATED)
        ready = []
        for _ in range(len(self._unplaced)):
            ephemeris = self._unplaced.popleft()
            if placed := self._clock.placed(ephemeris):
                ready.append(placed)
            elif len(self._unplaced) < _MOST_UNPLACED:
                self._unplaced.append(ephemeris)
        return ready

    def _retry(self, leap_seconds: int | None, *, must_tell: bool) -> None:
        near = self._clock.reference
        if near is None and self._short_week is not None:
            near = self._clock.era(self._short_week, leap_seconds, must_tell=must_tell)
        if near is None and not must_tell:
            return
        for number, fields in self._undated:
            if not self._take(number, fields, near, is_whole=True):
                self._skipped.unsupported(self._source, "GLONASS ephemerides whose date is not known")
        self._undated.clear()
        self._short_week = None

    def _take(self, number: int, fields: Fields, near: GpsTime | None, *, is_whole: bool) -> bool:
        """One that is not whole is only checked."""
        ephemeris = _glonass(fields, near) if number == 1020 else _kepler(number, fields, near)
        if ephemeris is None or not is_whole:
            return False
        if isinstance(ephemeris, GlonassEphemeris):
            self._channels[ephemeris.satellite] = ephemeris.channel
        self._clock.learn(ephemeris.toe)
        self._unplaced.append(ephemeris)
        return True


def _kepler(number: int, fields: Fields, near: GpsTime | None) -> KeplerEphemeris:
    system, names = KEPLER_MESSAGES[number]
    values = {name: fields[field] for name, field in names.items()}
    satellite = satellite_name(system, values["number"])
    checked_time(values["week"], values["toe"])
    if system == "E":
        message = "FNAV" if number == 1045 else "INAV"
        toe = GpsTime(values["week"] + records.GALILEO_FIRST_GPS_WEEK, 0.0) + values["toe"]
        health, accuracy_m = records.galileo_health(values, message), records.sisa_m(values["sisa"])
    else:
        health, accuracy_m = values["health"], records.ura_m(values["ura"])
        if system == "C":
            message, toe = records.beidou_message(satellite), records.beidou_time(values["week"], values["toe"])
            values["tgd1"] *= 1e-9
            values["tgd2"] *= 1e-9
        else:
            if values["issue"] != values["iodc"] & 0xFF:
                raise ValueError(f"the orbit and the clock of {satellite} are of different issues")
            message, toe = "LNAV", GpsTime(records.full_week(values["week"], near), 0.0) + values["toe"]
    return records.kepler(satellite, message, values, toe=toe, health=health, accuracy_m=accuracy_m)


def _glonass(fields: Fields, near: GpsTime | None) -> GlonassEphemeris | None:
    """None while neither the message nor the stream gives the date."""
    values = {name: fields[field] for name, field in _GLONASS.items()}
    values["gamma"] *= 2**-40
    values["tau"] *= 2**-30
    time_of_day_s = values["tb"] * 900
    # The day within the four-year cycle keeps an old ephemeris from passing for today's.
    cycle = values["cycle"] if fields["DF131"] else 0
    if values["day"] and (cycle or near is not None):
        day = GpsTime.from_calendar(1996, 1, 1) + ((values["day"] - 1) * records.SECONDS_PER_DAY)
        cycle_s = _DAYS_PER_CYCLE * records.SECONDS_PER_DAY
        cycles = cycle - 1 if near is None else round((near - day) / cycle_s)
        near = day + (cycles * cycle_s + time_of_day_s - records.MOSCOW_AHEAD_OF_UTC_S)
    satellite, toe = satellite_name("R", values["number"]), records.glonass_time(time_of_day_s, near or _SOME_DAY)
    healthy = not (values["unhealthy"] or values["malfunction"])
    ephemeris = records.glonass(satellite, values, channel=values["slot"] - 7, toe=toe, healthy=healthy)
    return ephemeris if near else None
