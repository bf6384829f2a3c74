"""A file for each finished case, from which a campaign resumes."""

import hashlib
import json
from dataclasses import asdict
from pathlib import Path

import gnss_integrity_nodes
from gnss_integrity_nodes.evaluation.campaign.cases import Case, Outcome
from gnss_integrity_nodes.evaluation.campaign.drives import Recorded
from gnss_integrity_nodes.formats.results.output_folder import staged, strict_json

CASE_FORMAT = 1


class Store:
    """An outcome is reused only for the same code, settings, faults and input files."""

    def __init__(self, folder: Path) -> None:
        self._folder = folder
        sources = sorted(Path(gnss_integrity_nodes.__file__).parent.rglob("*.py"))
        self.code_sha256 = hashlib.sha256(b"".join(path.read_bytes() for path in sources)).hexdigest()

    def load(self, case: Case) -> Outcome | None:
        try:
            stored = json.loads(self._path(case).read_bytes())
            current = stored["format"] == CASE_FORMAT and stored["fingerprint"] == self._fingerprint(case)
            return dict(stored["outcome"]) if current else None
        except (OSError, ValueError, KeyError, TypeError):
            return None

    def save(self, case: Case, outcome: Outcome) -> None:
        stored = {
            "format": CASE_FORMAT,
            "fingerprint": self._fingerprint(case),
            "case": asdict(case),
            "outcome": outcome,
        }
        with staged(self._folder, is_own=_is_stored_case) as scratch:
            (scratch / self._path(case).name).write_text(strict_json(stored, indent=1))

    def _path(self, case: Case) -> Path:
        return self._folder / f"{case.name}.json"

    def _fingerprint(self, case: Case) -> str:
        files = []
        if isinstance(case.source, Recorded):
            files = [(path.name, path.stat().st_size, path.stat().st_mtime_ns) for path in case.source.files()]
        return hashlib.sha256(repr((self.code_sha256, case, files)).encode()).hexdigest()


def _is_stored_case(path: Path) -> bool:
    """Also one that is cut short."""
    start = b'{"format":%d,"fingerprint"' % CASE_FORMAT
    return start.startswith(b"".join(path.read_bytes().split())[: len(start)])
