"""Decoded logs, and RTKLIB's decoders as the independent reference."""

import gzip
import math
from functools import cache
from types import SimpleNamespace

import numpy as np
import pytest

from gnss_integrity_nodes.formats.receivers.logs import decoder_for
from gnss_integrity_nodes.gnss.ephemeris import GlonassEphemeris, KeplerEphemeris
from gnss_integrity_nodes.gnss.observations import ObservationEpoch
from gnss_integrity_nodes.gnss.time import GpsTime

KEPLER_NAMES = {
    "af0_s": "f0", "af1_sps": "f1", "af2_sps2": "f2", "eccentricity": "e", "i0_rad": "i0", "idot_radps": "idot",
    "omega0_rad": "OMG0", "omega_dot_radps": "OMGd", "omega_rad": "omg", "m0_rad": "M0", "delta_n_radps": "deln",
    "cuc_rad": "cuc", "cus_rad": "cus", "crc_m": "crc", "crs_m": "crs", "cic_rad": "cic", "cis_rad": "cis",
}  # fmt: skip


@pytest.fixture(scope="session")
def content(data):
    @cache
    def read(name):
        path = data / name if name.startswith("drives/") else data / "formats" / name
        return gzip.decompress(path.read_bytes()) if name.endswith(".gz") else path.read_bytes()

    return read


@pytest.fixture(scope="session")
def decoded(content):
    @cache
    def decode(name, **options):
        decoder = decoder_for(content(name)[:65536])(name, **options)
        records = decoder.feed(content(name)) + decoder.finish()
        return SimpleNamespace(
            of=lambda kind: [record for record in records if isinstance(record, kind)],
            records=records,
            frames=decoder.frames,
            skipped={kind: count for (_, kind), count in decoder.skipped.counts.items()},
        )

    return decode


class Rtklib:
    """Runs RTKLIB's decoder for a protocol, and compares our records with what it gives."""

    def __init__(self, library):
        self.library = library

    def decode(self, protocol, data, near=None):
        rtk = self.library
        if protocol == "rtcm":
            state, step = rtk.rtcm_t(), rtk.input_rtcm3
            rtk.init_rtcm(state)
        else:
            state, step = rtk.raw_t(), {"ubx": rtk.input_ubx, "novatel": rtk.input_oem4, "sbf": rtk.input_sbf}[protocol]
            rtk.init_raw(state, 0)
        if near is not None:
            state.time = rtk.gpst2time(near.week, near.tow_s)
        found = SimpleNamespace(epochs={}, ephemerides={})
        for byte in data:
            kind = step(state, byte)
            if kind == 1 and state.obs.n:
                self._add_epoch(found.epochs, state.obs)
            elif kind == 2:
                self._add_ephemeris(found.ephemerides, state)
        return found

    def _time(self, time):
        return GpsTime(0, 0.0) + (time.time - 315_964_800) + time.sec

    @cache  # noqa: B019
    def _name(self, number):
        rtk = self.library
        for system, code, first in (
            ("G", rtk.SYS_GPS, 0),
            ("R", rtk.SYS_GLO, 0),
            ("E", rtk.SYS_GAL, 0),
            ("C", rtk.SYS_CMP, 0),
            ("J", rtk.SYS_QZS, 192),
        ):
            for prn in range(1, 64):
                if rtk.satno(code, first + prn) == number:
                    return f"{system}{prn:02d}"
        return None

    def _add_epoch(self, epochs, observations):
        for index in range(observations.n):
            row = observations.data[index]
            signals = epochs.setdefault(round(self._time(row.time) - GpsTime(0, 0.0), 3), {})
            for band in range(self.library.NFREQ):
                if row.code[band] and (satellite := self._name(row.sat)):
                    values = row.P[band], row.L[band], row.D[band], row.SNR[band] / 1000, row.LLI[band]
                    signals[satellite, self.library.code2obs(row.code[band])] = values

    def _add_ephemeris(self, ephemerides, state):
        satellite = self._name(state.ephsat)
        if satellite is None:
            return
        if satellite[0] == "R":
            eph = state.nav.geph[int(satellite[1:]) - 1]
            values = {"channel": eph.frq, "health": eph.svh, "clock_bias_s": -eph.taun, "clock_drift_sps": eph.gamn}
            vectors = {"position_ecef_m": eph.pos, "velocity_ecef_mps": eph.vel, "acceleration_ecef_mps2": eph.acc}
            values |= {name: [vector[axis] for axis in range(3)] for name, vector in vectors.items()}
            is_fnav = False
        else:
            is_fnav = satellite[0] == "E" and state.ephset == 1
            eph = state.nav.eph[state.ephsat - 1 + is_fnav * self.library.MAXSAT]
            values = {ours: getattr(eph, theirs) for ours, theirs in KEPLER_NAMES.items()}
            values |= {"sqrt_a_sqrtm": math.sqrt(eph.A), "health": eph.svh, "toc": self._time(eph.toc).tow_s}
            values["group_delays_s"] = eph.tgd[0], eph.tgd[1] if satellite[0] in "EC" else 0.0
            if satellite[0] != "C":  # RTKLIB derives an issue number of its own for BeiDou
                values["issue"] = eph.iode
        ephemerides[satellite, is_fnav, self._time(eph.toe)] = values

    @staticmethod
    def compare_ephemerides(records, reference):
        """Each of RTKLIB's must be among ours. Returns the keys of those that only we have."""
        ours = {
            (record.satellite, getattr(record, "message", "") == "FNAV", record.toe): record
            for record in records
            if isinstance(record, KeplerEphemeris | GlonassEphemeris)
        }
        assert not reference.ephemerides.keys() - ours.keys()
        for key, values in reference.ephemerides.items():
            for name, value in values.items():
                actual = ours[key].toc.tow_s if name == "toc" else getattr(ours[key], name)
                if name == "health" and key[0][0] == "R":  # RTKLIB leaves out GLONASS's malfunction flag
                    actual, value = actual >= value, True
                np.testing.assert_allclose(actual, value, rtol=1e-11, err_msg=f"{key} {name}")
        return ours.keys() - reference.ephemerides.keys()

    @staticmethod
    def compare_epochs(records, reference):
        """Each of RTKLIB's epochs and values must be among ours. Returns both sides' flags of each carrier."""
        ours = {
            round(record.time - GpsTime(0, 0.0), 3): record
            for record in records
            if isinstance(record, ObservationEpoch) and len(record)
        }
        assert ours.keys() == reference.epochs.keys()
        actual, expected, flags = [], [], []
        for time, signals in reference.epochs.items():
            epoch = ours[time]
            rows = {
                key: row for row, key in enumerate(zip(epoch.satellite.tolist(), epoch.signal.tolist(), strict=True))
            }
            table = np.column_stack([epoch.pseudorange_m, epoch.carrier_cycles, epoch.doppler_hz, epoch.cn0_dbhz])
            for key, (*values, lli) in signals.items():
                if not values[0]:
                    continue
                row = rows[key]
                actual.append(table[row])
                expected.append(values)
                if values[1]:
                    flags.append((epoch.loss_of_lock[row], lli & 1, epoch.half_cycle_unresolved[row], lli & 2))
        actual, expected = np.array(actual), np.array(expected)
        given = np.abs(expected) > 1e-6
        np.testing.assert_allclose(actual[given], expected[given], rtol=0, atol=1.1e-3)
        slip, their_slip, half, their_half = np.array(flags, bool).T
        return SimpleNamespace(slip=slip, their_slip=their_slip, half=half, their_half=their_half)


@pytest.fixture(scope="session")
def rtklib():
    return Rtklib(pytest.importorskip("pyrtklib"))
