import pytest

from plant_sim.dialects.embedded_broker import free_port
from tests.controller.protocols.ocpp.charger import PASSWORD


@pytest.fixture
def port(monkeypatch):
    monkeypatch.setenv("OCPP_PASSWORD", PASSWORD)
    return free_port()
