import pytest

from controller.equipment.derived_loads import with_derived_loads
from controller.equipment.inputs import Status
from controller.protocols.mqtt.codec.decoder import Decoder
from tests.sites import battery, grid, site

METER = {"power": {"topic": "m", "unit": "kW", "positive": "import"}}


def test_a_load_is_derived_from_what_several_links_read():
    made = site(1, house={"type": "load"}, cell=battery(), grid=grid(readings=METER))
    one = {("grid", "power_kw"): Status(-3.0, 4000, "a meter", "")}
    other = {("cell", "power_kw"): Status(1.0, 500, "an inverter", "")}
    assert "power of cell" in with_derived_loads(made, one, 0).statuses["house", "power_kw"].trouble
    snapshot = with_derived_loads(made, one | other, 0).snapshot(0, 1000)
    assert (snapshot.readings["house"], snapshot.ages_ms["house"]) == ({"power_kw": 2.0}, 4000)
    assert list(snapshot.derived) == ["house"]


@pytest.mark.parametrize(("payload", "retained"), [(b"0.4", True), (b"0.4", False), (b"what", False), (b"", False)])
def test_a_stray_message_on_its_own_topic_leaves_a_load_derived(payload, retained):
    decoder = Decoder(site(1, house={"type": "load"}, grid=grid(readings=METER)))
    decoder.take("gridhelm/test/house/power_kw", payload, retained, 0)
    decoder.take("m", b"2", False, 600_000)
    assert decoder.fresh(600_000)["house"] == {"power_kw": 2.0}


def test_a_mapped_meter_that_is_silent_is_missing_and_not_derived():
    house = {"type": "load", "readings": {"power": {"topic": "h", "unit": "kW"}}}
    decoder = Decoder(site(1, house=house, grid=grid(readings=METER)))
    decoder.take("m", b"2", False, 0)
    assert "house" not in decoder.fresh(0)
