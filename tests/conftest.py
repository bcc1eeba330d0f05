import os
from pathlib import Path

import pytest
from hypothesis import settings

import natflow  # noqa: F401  (turns Nipype's telemetry off before any test imports it)

settings.register_profile("seeded", derandomize=True, deadline=None, max_examples=30, database=None)
settings.load_profile("seeded")


@pytest.fixture(scope="session")
def shared_data():
    """The public data sets with reference values, which are not part of the repository."""
    default = Path(__file__).resolve().parents[2] / "shared" / "data"
    folder = Path(os.environ.get("NATFLOW_TEST_DATA", default))
    if not folder.is_dir():
        pytest.skip("the public test data is absent; set NATFLOW_TEST_DATA to its folder")
    return folder
