import signal

import pytest
from hypothesis import HealthCheck, settings

import cvxsched as cs
from cvxsched.settings import SETTINGS

settings.register_profile(
    "seeded", derandomize=True, deadline=None, database=None, suppress_health_check=list(HealthCheck)
)
settings.load_profile("seeded")


@pytest.fixture
def override(monkeypatch):
    """Changes settings for the rest of one test."""

    def change(**changes):
        for name, value in changes.items():
            monkeypatch.setattr(SETTINGS, name, value)

    return change


@pytest.fixture
def ctrl_c_interrupts():
    """A test that runs in the background may have inherited an ignored Ctrl-C."""
    usual = signal.signal(signal.SIGINT, signal.default_int_handler)
    yield
    signal.signal(signal.SIGINT, usual)


@pytest.fixture(scope="session")
def ers():
    return cs.load("ers")


@pytest.fixture(scope="session")
def small_ers():
    """One far and one near device of each type, limited by the radio."""
    return cs.load("ers", type1_devices=2, type2_devices=2, distance=[3, 9, 3, 9], max_service="100 kbit")
