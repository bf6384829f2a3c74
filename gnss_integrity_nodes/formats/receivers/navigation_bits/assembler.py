"""Collects each satellite's pages until they make an ephemeris."""

from collections import defaultdict
from collections.abc import Iterable
from dataclasses import dataclass, field

from gnss_integrity_nodes.formats.receivers.navigation_bits import lnav
from gnss_integrity_nodes.formats.receivers.navigation_bits.bits import Message, Page
from gnss_integrity_nodes.gnss.ephemeris import Ephemeris, Klobuchar, NavigationRecord
from gnss_integrity_nodes.gnss.time import GpsTime


@dataclass
class _Collection:
    issue: int | None = None
    started: GpsTime | None = None
    pages: dict[int, Page] = field(default_factory=dict)
    decoded: object = None  # the content that last gave records


class Assembler:
    """Gives each ephemeris and each set of ionosphere terms once, and again when it changes."""

    def __init__(self) -> None:
        self.time: GpsTime | None = None  # the receiver's, which the owner keeps current
        self._broadcast_time: GpsTime | None = None  # from the systems whose week numbers do not roll over soon
        self._collections: defaultdict[str, _Collection] = defaultdict(_Collection)
        self._ephemerides: dict[str, Ephemeris] = {}
        self._ionosphere: dict[str, object] = {}

    def add(self, message: Message, satellite: str, page: Page | None, channel: int = 0) -> list[NavigationRecord]:
        if page is None:
            return []
        near = self.time or self._broadcast_time
        if page.number == lnav.IONOSPHERE_PAGE:
            return self._new(lnav.ionosphere(satellite, page, near))
        held = self._collections[satellite]
        expired = self.time is not None and (held.started is None or abs(self.time - held.started) > message.lifetime_s)
        if expired or (page.issue is not None and page.issue != held.issue):
            held.issue, held.started, held.pages = page.issue, self.time, {}
        held.pages[page.number] = page
        if len(held.pages) < len(message.pages):
            return []
        content = (near is None, [held.pages[number].bits for number in message.pages])
        if content == held.decoded:
            return []
        held.decoded = content
        return self._new(message.decode(satellite, held.pages, near, channel))

    def _new(self, records: Iterable[NavigationRecord]) -> list[NavigationRecord]:
        new: list[NavigationRecord] = []
        for record in records:
            if isinstance(record, Klobuchar):
                if self._ionosphere.get(record.system) != (record.alpha, record.beta):
                    self._ionosphere[record.system] = record.alpha, record.beta
                    new.append(record)
            elif self._ephemerides.get(record.satellite) != record:
                self._ephemerides[record.satellite] = record
                new.append(record)
                if record.satellite[0] in "EC":
                    self._broadcast_time = record.toe
        return new
