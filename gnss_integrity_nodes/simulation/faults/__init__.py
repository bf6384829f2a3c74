"""Faults injected into any stream of records. A fault is written KIND:NAME=VALUE,NAME=VALUE."""

import re

from gnss_integrity_nodes.problems import InputError
from gnss_integrity_nodes.settings.loading import load_settings, parse_assignments, unknown_name
from gnss_integrity_nodes.simulation.faults.conventions import CarrierSign, DopplerSign, OrbitTime, UtcTags
from gnss_integrity_nodes.simulation.faults.fault import Fault
from gnss_integrity_nodes.simulation.faults.injector import Injector
from gnss_integrity_nodes.simulation.faults.ionosphere import Ionosphere
from gnss_integrity_nodes.simulation.faults.receiver import CarrierNoise, CodeClock
from gnss_integrity_nodes.simulation.faults.satellites import (
    Constellation,
    Noise,
    Outage,
    Ramp,
    RangeFault,
    Reflection,
    Slip,
    Step,
)

__all__ = ["FAULTS", "Fault", "Injector", "Noise", "RangeFault", "Reflection", "parse_fault"]

FAULTS: dict[str, type[Fault]] = {
    fault.kind: fault
    for fault in (
        *(Step, Noise, Ramp, Constellation, Reflection, Slip, Outage),
        *(Ionosphere, CodeClock, CarrierNoise),
        *(UtcTags, OrbitTime, CarrierSign, DopplerSign),
    )
}


def parse_fault(text: str) -> Fault:
    kind, *assignments = re.findall(r"[^\s,:]+", text) or [""]
    try:
        if kind.lower() not in FAULTS:
            raise unknown_name("fault", kind, FAULTS)
        fault: Fault = load_settings(None, parse_assignments(assignments), [FAULTS[kind.lower()]])[0]
    except InputError as error:
        raise InputError(f"fault {text!r}: {error}") from None
    return fault
