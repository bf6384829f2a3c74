import os
from pathlib import Path

import pytest
from hypothesis import settings

settings.register_profile("seeded", derandomize=True, deadline=None, max_examples=50, database=None)
settings.load_profile("seeded")


@pytest.fixture(scope="session")
def data():
    """The folder of real recordings, which the project may not redistribute."""
    named = os.environ.get("GNSS_INTEGRITY_DATA")
    if not named:
        pytest.skip("GNSS_INTEGRITY_DATA does not name the real recordings; see docs/data.md")
    if not Path(named).is_dir():
        pytest.fail(f"GNSS_INTEGRITY_DATA is {named}, which is no folder; see docs/data.md")
    return Path(named).resolve()
