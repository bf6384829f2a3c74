"""Opens a bag of any kind, and streams the messages of chosen topics. No other topic is decoded."""

import re
import struct
import weakref
from collections.abc import Callable, Collection, Iterator, Sequence
from contextlib import closing, nullcontext
from functools import lru_cache
from pathlib import Path
from tempfile import TemporaryDirectory
from typing import Any, NamedTuple, TypeVar

from gnss_integrity_nodes.formats.io.text import Progress, read_head
from gnss_integrity_nodes.formats.ros.messages import nanoseconds_of
from gnss_integrity_nodes.problems import InputError, Skipped

METADATA_NAME = "metadata.yaml"

_ROS1, _MCAP, _SQLITE = b"#ROSBAG V", b"\x89MCAP", b"SQLite format 3\0"
_REMEDIES = {
    _ROS1: "run `rosbag reindex` on a copy",
    _MCAP: "run `mcap recover` on it",
    _SQLITE: "run sqlite3's `.recover` on it",
}
_LITTLE_ENDIAN_CDR = b"\0\1"
_FIRST_LEAP_NS = 10**8  # over a damaged part of the file; each further try doubles it

_Item = TypeVar("_Item")


class Message(NamedTuple):
    topic: str
    kind: str
    recorded_ns: int
    content: Any

    @property
    def stamp_ns(self) -> int:
        """The header's stamp. Without one, the time of recording."""
        stamp = getattr(getattr(self.content, "header", None), "stamp", None)
        return (nanoseconds_of(stamp) if stamp else 0) or self.recorded_ns


def is_bag(path: Path, head: bytes | None = None) -> bool:
    if path.is_dir():
        return (path / METADATA_NAME).is_file() and b"rosbag2_bagfile_information" in read_head(path / METADATA_NAME)
    head = read_head(path) if head is None else head
    return head.startswith((_ROS1, _MCAP)) or (head.startswith(_SQLITE) and b"serialization_format" in head)


def open_bag(path: Path) -> "Bag":
    """The latest few stay open: observations, IMU and truth each ask, and a large ROS 1 bag's index loads slowly."""
    status = (path / METADATA_NAME if path.is_dir() else path).stat()
    return _opened(path, (status.st_ino, status.st_size, status.st_mtime_ns))


@lru_cache(maxsize=64)
def _opened(path: Path, _version: tuple[int, ...]) -> "Bag":
    return Bag(path)


class Bag:
    def __init__(self, path: Path) -> None:
        self.path = self._library_path = path
        self._head = b"" if path.is_dir() else read_head(path)
        self._is_ros1 = self._head.startswith(_ROS1)
        suffix = ".mcap" if self._head.startswith(_MCAP) else ".db3" if self._head.startswith(_SQLITE) else path.suffix
        if not self._is_ros1 and (suffix != path.suffix or set(str(path)) & set("?#%")):
            # The library goes by the suffix, and puts the path into a URI as it is.
            links = TemporaryDirectory(prefix="gnss-integrity-")
            weakref.finalize(self, links.cleanup)
            self._library_path = Path(links.name, f"bag{suffix if self._head else ''}")
            self._library_path.symlink_to(path.absolute())
        self._reader = self._open()
        weakref.finalize(self, self._reader.close)
        self.start_ns, self.end_ns = int(self._reader.start_time), int(self._reader.end_time)
        self._connections = [each for each in self._reader.connections if each.msgcount]
        self.kinds: dict[str, str] = {each.topic: each.msgtype for each in self._connections}  # by topic
        self._decoders: dict[str, Callable[[bytes], Any] | None] = {}

    def count(self, topic: str) -> int:
        return sum(each.msgcount for each in self._connections if each.topic == topic)

    def topics(self, *kinds: str) -> list[str]:
        """Those that can be decoded, in the order of the kinds."""
        found = (topic for kind in kinds for topic in sorted(self.kinds) if self.kinds[topic] == kind)
        return [topic for topic in found if self._decoder(topic)]

    def one_of(self, topics: Sequence[str], chosen: Collection[str], usual: Sequence[str] = ()) -> str | None:
        """The one that the user chose, else the only one with a usual name, else the only one."""
        named = [topic for topic in topics if is_chosen(topic, chosen)]
        by_name = ([topic for topic in topics if f"/{topic}".endswith(f"/{name}")] for name in usual)
        candidates = next(filter(None, (named, *by_name)), topics)
        if len(candidates) > 1:
            raise InputError(f"{self.path}: {' and '.join(candidates)} are of one kind; choose one with --topic")
        return candidates[0] if candidates else None

    def read(
        self,
        topics: Collection[str],
        convert: Callable[[Message], _Item],
        skipped: Skipped,
        progress: Progress | None = None,
    ) -> Iterator[_Item]:
        """In the order of recording. `convert` raises ValueError, with the cause, for a message that makes no sense."""
        from rosbags.serde import SerdeError

        for topic, recorded_ns, data in self._raw(topics, skipped):
            if progress:
                progress.share = (recorded_ns - self.start_ns) / max(self.end_ns - self.start_ns, 1)
            decode = self._decoder(topic)
            assert decode is not None
            try:
                item = convert(Message(topic, self.kinds[topic], recorded_ns, decode(data)))
            except (
                SerdeError,
                struct.error,
                ValueError,
                OverflowError,
                IndexError,
                AttributeError,
                TypeError,
            ) as error:
                skipped.damaged(str(self.path), f"{topic} at {self._place(recorded_ns)}", str(error))
            else:
                yield item

    def _open(self) -> Any:
        from rosbags import rosbag1, rosbag2

        try:
            reader = (rosbag1.Reader if self._is_ros1 else rosbag2.Reader)(self._library_path)
            reader.open()
        except Exception as error:  # for a damaged file, the library raises errors of every kind
            raise _unreadable(self.path, self._head, error) from None
        return reader

    def _is_scanned(self) -> bool:
        """An MCAP file without chunks is read from one position, which two streams cannot share."""
        storage = getattr(self._reader, "storage", None)
        return any(getattr(part, "chunks", None) == [] for part in getattr(storage, "storages", [storage]))

    def _raw(self, topics: Collection[str], skipped: Skipped) -> Iterator[tuple[str, int, bytes]]:
        connections = [each for each in self._connections if each.topic in topics]
        reached_ns, leap_ns, start_ns = self.start_ns, _FIRST_LEAP_NS, None
        with closing(self._open()) if self._is_scanned() else nullcontext(self._reader) as reader:
            while connections and reached_ns <= self.end_ns:  # the library takes no connections to mean all
                try:
                    for connection, reached_ns, data in reader.messages(connections, start_ns):
                        leap_ns = _FIRST_LEAP_NS
                        yield connection.topic, reached_ns, data
                    return
                except Exception as error:
                    cause = f"a part of the bag cannot be read ({_cause(error)})"
                    skipped.damaged(str(self.path), self._place(reached_ns), cause)
                    start_ns = reached_ns = reached_ns + leap_ns
                    leap_ns *= 2

    def _place(self, recorded_ns: int) -> str:
        return f"{(recorded_ns - self.start_ns) / 1e9:.3f} s"

    def _decoder(self, topic: str) -> Callable[[bytes], Any] | None:
        if topic not in self._decoders:
            self._decoders[topic] = self._new_decoder(next(each for each in self._connections if each.topic == topic))
        return self._decoders[topic]

    def _new_decoder(self, connection: Any) -> Callable[[bytes], Any] | None:
        """By the bag's own definition where it has one, so that it does not matter which version recorded it."""
        from rosbags.interfaces import MessageDefinitionFormat
        from rosbags.typesys import Stores, TypesysError, get_types_from_idl, get_types_from_msg, get_typestore

        from gnss_integrity_nodes.formats.ros.bags.definitions import known_types

        kind, definition = connection.msgtype, connection.msgdef.data
        if definition:
            store = get_typestore(Stores.EMPTY)
            try:
                if connection.msgdef.format == MessageDefinitionFormat.IDL:
                    for text in filter(None, re.split(r"={80}\nIDL: .*\n", definition)):
                        store.register(get_types_from_idl(text))
                else:
                    store.register(get_types_from_msg(definition, kind))
                store.get_msgdef(kind)
            except (TypesysError, KeyError):
                raise InputError(f"{self.path}: the definition of {kind}, for {connection.topic}, is damaged") from None
        elif kind not in (store := known_types()).types:
            return None
        deserialize = store.deserialize_ros1 if self._is_ros1 else store.deserialize_cdr
        layout: Any = store.get_msgdef(kind)

        def decode(data: bytes) -> Any:
            if definition and not self._is_ros1 and data[:2] == _LITTLE_ENDIAN_CDR:
                # rclpy's serializer leaves spare bytes at the end, which the library's own call refuses.
                return layout.deserialize_cdr_le(data[4:], 0, layout.cls, store)[0]
            return deserialize(data, kind)

        return decode


def is_chosen(topic: str, chosen: Collection[str]) -> bool:
    return any(topic.strip("/") == name.strip("/") for name in chosen)


def _unreadable(path: Path, head: bytes, error: Exception) -> InputError:
    if head:
        with path.open("rb") as file:
            if file.read(len(_MCAP)) != head[: len(_MCAP)]:
                return InputError(f"{path}: a bag cannot be read inside an archive; unpack it")
    cause = _cause(error)
    if any(words in cause for words in ("not supported", "Unrecognized", "Profile", "missing")):
        return InputError(f"{path}: the bag cannot be read: {cause}")
    remedy = next((text for magic, text in _REMEDIES.items() if head.startswith(magic)), "run `ros2 bag reindex` on it")
    return InputError(
        f"{path}: the bag's index is missing or damaged, as after an interrupted download or recording ({cause}); "
        f"download it again, or {remedy}"
    )


def _cause(error: Exception) -> str:
    return " ".join(str(error).split()).rstrip(".")[:200] or type(error).__name__
