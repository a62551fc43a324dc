"""A Victron system's limits, faults and grid presence, from the plant's dialect through the preset."""

import pytest

from controller.api import InputError
from controller.protocols.mqtt.codec.decoder import Decoder
from plant_sim.dialects import systems_for
from plant_sim.plant.plant import Plant
from tests.sites import START, battery, grid, load, near, site

VICTRON = {"system": "victron", "id": "a1"}


def home(*faults, **cell):
    striking = [{"kind": kind, "at": START.isoformat(), "duration": "1 h"} for kind in faults]
    devices = {"house": load(1), "cell": battery(preset=VICTRON, **cell), "grid": grid(preset=VICTRON)}
    return site(1, top={"plant": {"faults": striking}}, **devices)


def heard(made, faulty=False, without="nothing"):
    (system,), decoder = systems_for(Plant(made)), Decoder(made)
    system.faulty = faulty
    system.take("R/a1/keepalive", b"")
    for said in system.publications():
        if without not in said.topic:
            assert not decoder.take(said.topic, said.payload.encode(), False, 0)
    return decoder


def test_a_healthy_system_allows_its_ratings():
    fresh = heard(home()).fresh(0)
    # 100 A at 52 V.
    assert [fresh["cell"][key] for key in ("max_charge_kw", "max_discharge_kw", "alarm")] == near([5.2, 5.2, 0])
    assert fresh["grid"]["present"] == 1


def test_lowered_limits_an_outage_and_a_fault_are_all_seen():
    fresh = heard(home("lowered_limits", "grid_outage"), faulty=True).fresh(0)
    assert [fresh["cell"][key] for key in ("max_charge_kw", "max_discharge_kw", "alarm")] == near([2.6, 2.6, 1])
    assert fresh["grid"]["present"] == 0


def test_a_battery_that_states_no_limits_is_neither_stopped_nor_complained_of():
    decoder = heard(home(), without="/Info/")
    assert not decoder.take("N/a1/battery/512/Info/MaxChargeCurrent", b'{"value": null}', False, 0)
    inputs = decoder.inputs(0)
    assert not inputs.fresh["cell"].keys() & {"max_charge_kw", "max_discharge_kw"}
    assert not [key for key, status in inputs.of_note().items() if status.trouble and key[0] == "cell"]


@pytest.mark.parametrize(
    ("readings", "message"),
    [
        ({"max_charge": {"topic": "t", "unit": "A"}}, "max_charge.voltage: it goes with `unit: A`"),
        ({"max_charge": {"topic": "t", "unit": "W", "voltage": {"topic": "v"}}}, "it goes with `unit: A`"),
        ({"level": {"topic": "t", "false_when": "0"}}, "false_when: this reading is a number"),
        ({"alarm": {"topic": "t", "false_when": "0", "true_when": "2"}}, "Remove one of the two"),
    ],
)
def test_keys_that_do_not_go_together_are_refused(readings, message):
    with pytest.raises(InputError, match=message):
        home(readings=readings)
