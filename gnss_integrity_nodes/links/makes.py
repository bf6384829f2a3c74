"""The makes of receiver. Settings that the receiver cannot take raise here, before anything is opened."""

from gnss_integrity_nodes.links.receiver import Make
from gnss_integrity_nodes.links.settings import DriverSettings, NovatelSettings, UbloxSettings


def ublox(driver: DriverSettings, settings: UbloxSettings) -> Make:
    # Each driver loads its own make's libraries alone.
    from gnss_integrity_nodes.formats.receivers.ubx.configuration import UbloxSetup
    from gnss_integrity_nodes.formats.receivers.ubx.decoder import UbxDecoder

    ports = [port.upper() for port in settings.receiver_ports]
    script = UbloxSetup(driver.rate_hz, settings.receiver_systems.upper(), ports, heading=settings.request_heading)
    remedy = (
        "enable UBX output with RXM-RAWX and RXM-SFRBX on this port (see receiver_ports), "
        "which takes a receiver with raw output, such as an M8T or an F9P"
    )
    return Make("UBX", ".ubx", UbxDecoder(driver.source), script, remedy, driver.rate_hz)


def novatel(driver: DriverSettings, settings: NovatelSettings) -> Make:
    from gnss_integrity_nodes.formats.receivers.novatel.configuration import NovatelSetup
    from gnss_integrity_nodes.formats.receivers.novatel.decoder import NovatelDecoder

    script = NovatelSetup(driver.rate_hz, settings.range_log, inertial=settings.span, heading=settings.request_heading)
    remedy = f"log {settings.range_log}B and RAWEPHEMB on this port, at a rate that the receiver's model allows"
    return Make(
        "NovAtel", ".gps", NovatelDecoder(driver.source, imu_type=settings.imu_type), script, remedy, driver.rate_hz
    )


def septentrio(driver: DriverSettings) -> Make:
    from gnss_integrity_nodes.formats.receivers.contents import PROTOCOLS
    from gnss_integrity_nodes.formats.receivers.sbf.decoder import SbfDecoder

    return Make("SBF", ".sbf", SbfDecoder(driver.source), None, f"{PROTOCOLS[SbfDecoder].remedy} on this port")
