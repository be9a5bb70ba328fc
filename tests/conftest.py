from pathlib import Path

import pytest
from hypothesis import HealthCheck, settings

from tests.helpers import SHARED

settings.register_profile(
    "seeded", derandomize=True, deadline=None, database=None, max_examples=150, suppress_health_check=list(HealthCheck)
)
settings.load_profile("seeded")


@pytest.fixture(scope="session")
def shared() -> Path:
    if not (SHARED / "data").is_dir():
        pytest.skip("the real networks and reference values in ../shared are not here")
    return SHARED


@pytest.fixture
def here(tmp_path, monkeypatch) -> Path:
    monkeypatch.chdir(tmp_path)
    return tmp_path


@pytest.fixture
def few_draws(monkeypatch):
    """For tests that need simulated fits, but not their precision."""
    monkeypatch.setattr("netgame.estimation.simulated.fit._DRAWS", 64)
    monkeypatch.setattr("netgame.estimation.simulated.search._MORE_EFFORT", ())
