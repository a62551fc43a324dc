import pytest

from plant_sim.dialects.embedded_broker import LOOPBACK
from tests.inboxes import open_inbox


@pytest.fixture
async def inbox(monkeypatch):
    monkeypatch.setenv("no_proxy", LOOPBACK)
    async with open_inbox() as inbox:
        yield inbox
