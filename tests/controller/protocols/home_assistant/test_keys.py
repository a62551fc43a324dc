import pytest

from controller.errors import InputError
from controller.site.behaviours import ANY_POWER, Behaviour
from tests.sites import battery, grid, site

SERVER = {"url": "http://127.0.0.1:1", "token": "hush-hush"}
AUTO = {"entity": "select.mode", "value": "Auto"}
SIGNED = {"set": "number.power", "unit": "W", "positive": "charge", "release": AUTO}
MODES = {"behaviours": {"hold": AUTO, "full_charge": "button.boost"}, "release": AUTO}


def home(server=SERVER, **keys):
    top = {"home_assistant": server} if server else {}
    return site(1, top=top, grid=grid(), cell=battery() | {"home_assistant": keys})


def test_the_cycle_is_told_what_a_store_can_do_and_how_often():
    assert home(command=SIGNED).behaviours("cell") == ANY_POWER
    modal = home(command=MODES | {"max_per_day": 12})
    assert modal.behaviours("cell") == {Behaviour.HOLD, Behaviour.FULL_CHARGE}
    assert modal.max_per_day("cell") == 12
    assert "hush" not in repr(modal.protocol_settings)


@pytest.mark.parametrize(
    ("keys", "problem"),
    [
        ({}, "readings: this key is missing"),
        ({"readings": {"level": "Battery level"}}, "Write it like sensor.grid_power"),
        ({"readings": {"levle": "sensor.a"}}, "Did you mean 'level'"),
        ({"readings": {"power": "sensor.a"}}, "positive: makers differ on this sign"),
        ({"readings": {"level": {"entity": "sensor.a", "unit": "V"}}}, "'V' is not a unit of level"),
        ({"command": SIGNED | {"release": []}}, "nothing hands this equipment back"),
        ({"command": SIGNED | {"release": "select.mode"}}, "no power here to give to select.mode"),
        ({"command": SIGNED | {"set": AUTO}}, "no call says where the value goes"),
        ({"command": SIGNED | {"set": "sensor.power"}}, "a sensor cannot be set"),
        ({"command": SIGNED | {"set": "switch.power"}}, "switch.power cannot be set to a power"),
        ({"command": SIGNED | {"release": {"entity": "number.a", "value": "0 W"}}}, "a number without a unit"),
        ({"command": SIGNED | {"release": {"entity": "number.a", "value": {"value": ""}}}}, 'in quotes: "{value}"'),
        ({"command": SIGNED | {"release": {"action": "a.b", "data": {"w": {"value": ""}}}}}, 'in quotes: "{value}"'),
        ({"command": SIGNED | {"release": {"action": "a.b", "data": {"entity_id": "a.b"}}}}, "Give it as `entity`"),
        ({"command": SIGNED | {"timeout": "10 s", "repeat": "10 s"}}, "would lapse before it is repeated"),
        ({"command": SIGNED | MODES}, "give either"),
        ({"command": MODES | {"behaviours": {"charge": AUTO}}}, "or name it full_charge"),
        ({"command": MODES | {"behaviours": {"charge": "number.power"}}}, "unit: this key is missing"),
        ({"command": MODES | {"behaviours": {"boost": AUTO}}}, "'boost' does not fit"),
    ],
)
def test_a_mistake_is_refused_with_its_place_and_remedy(keys, problem):
    with pytest.raises(InputError, match=r"devices\.cell\.home_assistant") as refusal:
        home(**keys)
    assert problem in str(refusal.value)


@pytest.mark.parametrize(
    ("server", "problem"),
    [
        (None, "Add it at the top, with url and token"),
        (SERVER | {"url": "http://me:hush@127.0.0.1"}, "no login before the host"),
        (SERVER | {"token": ["hush"]}, "one line of text"),
    ],
)
def test_a_mistake_in_the_address_or_token_does_not_show_the_secret(server, problem):
    with pytest.raises(InputError, match=problem) as refusal:
        home(server, readings={"level": "sensor.a"})
    assert "hush" not in str(refusal.value)
