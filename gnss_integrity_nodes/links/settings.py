"""Settings of the drivers and of the corrections."""

from dataclasses import dataclass

from gnss_integrity_nodes.settings.declaration import Settings, setting

PASSWORD_VARIABLE = "GNSS_INTEGRITY_NTRIP_PASSWORD"

_NO_TEXTS: tuple[str, ...] = ()
_USUAL_PORTS: tuple[str, ...] = ("USB", "UART1")


@dataclass(frozen=True)
class LinkSettings(Settings):
    baud_rate: int = setting(
        115_200, "Of a serial port. A receiver that is found slower is raised to it.", minimum=300, maximum=12_000_000
    )
    stall_timeout_s: float = setting(
        10.0, "A connection that is silent for this long is opened again.", minimum=0.5, maximum=3600.0
    )
    raw_log_folder: str = setting("", "Where to log the bytes as they come, in a new file for each run. Empty: no log.")


@dataclass(frozen=True)
class DriverSettings(Settings):
    source: str = setting("", "A serial device, `tcp://HOST:PORT`, or a log to play in real time.")
    listen_only: bool = setting(False, "Write nothing to the receiver, which must then be set up already.")
    rate_hz: float = setting(1.0, "Epochs a second to ask of the receiver.", minimum=0.02, maximum=100.0)
    stamp_clock: str = setting(
        "ros",
        "`ros`: GNSS time plus its tracked offset to the ROS clock. `gnss`: UTC by the receiver, for a host with PPS.",
        choices=("ros", "gnss"),
    )
    cache_folder: str = setting("~/.cache/gnss_integrity", "Where ephemerides wait for a restart. Empty: no cache.")


@dataclass(frozen=True)
class UbloxSettings(Settings):
    receiver_systems: str = setting("GCERJ", "The systems to track, as in `systems`. Empty: the receiver's own choice.")
    receiver_ports: tuple[str, ...] = setting(
        _USUAL_PORTS, "An F9P's ports for raw measurements: `auto` for the one in use, USB, UART1, UART2, I2C, SPI."
    )
    request_heading: bool = setting(False, "Also request NAV-RELPOSNED, of a receiver that has a moving base.")


@dataclass(frozen=True)
class NovatelSettings(Settings):
    range_log: str = setting(
        "RANGE", "The log of raw measurements to request.", choices=("RANGE", "RANGECMP", "RANGECMP2", "RANGECMP4")
    )
    span: bool = setting(False, "Also request a SPAN system's INS solution and IMU samples.")
    request_heading: bool = setting(False, "Also request HEADING2, of a receiver with two antennas.")
    imu_type: str = setting("", "NovAtel's name of the IMU. Only RAWIMU and RAWIMUS without INSCONFIG need it.")
    imu_frame_id: str = setting("imu_link", "The IMU's frame: its own forward, left and up.")


@dataclass(frozen=True)
class CorrectionsSettings(Settings):
    source: str = setting(
        "", "`ntrip://HOST:PORT/MOUNT`, `ntrips://` for TLS, `tcp://HOST:PORT`, a serial device, or `topic`."
    )
    username: str = setting("", "At the caster.")
    password_file: str = setting("", f"A file that holds the password alone. Empty: `{PASSWORD_VARIABLE}` has it.")
    ca_file: str = setting("", "Certificates to trust, in PEM, in place of the system's.")
    ntrip_version: int = setting(2, "Of the request. An answer of either version is taken.", minimum=1, maximum=2)
    gga_interval_s: float = setting(
        10.0, "How often the caster is told the rover's position. 0: never.", minimum=0.0, maximum=3600.0
    )
    gga_position: tuple[str, ...] = setting(
        _NO_TEXTS, "What the caster is told until the rover has a fix: degrees and ellipsoidal height, or ECEF."
    )
    base_position: tuple[str, ...] = setting(
        _NO_TEXTS, "Of the base's antenna: degrees and ellipsoidal height, or ECEF. Empty: as the stream says."
    )
