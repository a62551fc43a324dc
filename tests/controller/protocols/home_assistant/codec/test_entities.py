"""Entities as readings."""

import pytest

from controller.equipment.sums import SumEvaluator
from controller.protocols.home_assistant.codec.entities import Entities
from tests.sites import battery, grid, near, room, site

SERVER = {"home_assistant": {"url": "http://127.0.0.1:1", "token": "secret"}}
LOAD, SUN = {"type": "load"}, {"type": "renewable", "max_power": "10 kW"}


def summer(device, **readings):
    made = site(1, top=SERVER, mains=grid(), it=device | {"home_assistant": {"readings": readings}})
    ((reading, source),) = made.bindings("home_assistant")["it"].settings.sums.items()
    return SumEvaluator(source, reading, made.devices["it"])


def sensors(**states):
    """Each is a state, or a state and its unit."""
    entities = Entities()
    for name, written in states.items():
        state, _, unit = written.partition(" ")
        entities.take({"a": {f"sensor.{name}": {"s": state, "a": {"unit_of_measurement": unit} if unit else {}}}})
    return entities


@pytest.mark.parametrize(
    ("device", "readings", "states", "expected"),
    [
        (LOAD, {"power": "sensor.a"}, {"a": "450 W"}, 0.45),
        (SUN, {"power": "sensor.a"}, {"a": "1.5 kW"}, -1.5),
        (LOAD, {"power": {"entity": "sensor.a", "unit": "W"}}, {"a": "1.5 kW"}, 1.5),
        (LOAD, {"power": {"entity": "sensor.a", "unit": "W"}}, {"a": "450"}, 0.45),
        (LOAD, {"power": {"entity": "sensor.a", "unit": "W", "scale": 230}}, {"a": "2 A"}, 0.46),
        (
            battery(),
            {"power": {"entity": "sensor.a", "minus": "sensor.b", "positive": "discharge"}},
            {"a": "200 W", "b": "1.5 kW"},
            1.3,
        ),
        (SUN, {"power": {"entity": "sensor.a", "optional": True}}, {"a": "unavailable W"}, 0.0),
        (battery(), {"level": "sensor.a"}, {"a": "55 %"}, 55.0),
        (battery(), {"level": "sensor.a"}, {"a": "2500 Wh"}, 25.0),
        (battery(), {"alarm": "sensor.a"}, {"a": "on"}, 1.0),
        (battery(), {"alarm": {"entity": "sensor.a", "true_when": "Fault"}}, {"a": "Running"}, 0.0),
        (room(), {"temperature": "sensor.a"}, {"a": "68 °F"}, 20.0),
    ],
)
def test_a_state_is_read_in_the_unit_of_its_entity(device, readings, states, expected):
    assert summer(device, **readings).value(sensors(**states).sample, 0) == near(expected)


@pytest.mark.parametrize(
    ("states", "problem"),
    [
        ({"a": "450"}, "sensor.a states no unit"),
        ({"a": "450 VA"}, "sensor.a is in 'VA'"),
        ({"a": "2 A"}, "sensor.a is in 'A'"),
        ({"a": "nan W"}, "sensor.a is 'nan'"),
        ({"a": "unknown W"}, "sensor.a is unknown"),
        ({"a": "450 W"}, "no entity sensor.b"),
    ],
)
def test_what_is_no_power_is_never_zero(states, problem):
    power = {"entity": "sensor.a", "plus": {"entity": "sensor.b", "optional": True}}
    with pytest.raises(ValueError, match=problem):
        summer(LOAD, power=power).value(sensors(**states).sample, 0)


def test_an_attribute_is_read_until_it_is_removed():
    reading = summer(room(), temperature={"entity": "climate.hall", "attribute": "current_temperature"})
    entities = Entities()
    entities.take({"a": {"climate.hall": {"s": "heat", "a": {"current_temperature": 19.5}}}})
    entities.take({"c": {"climate.hall": {"+": {"s": "off"}}}})
    assert reading.value(entities.sample, 0) == 19.5
    entities.take({"c": {"climate.hall": {"-": {"a": ["current_temperature"]}}}})
    with pytest.raises(ValueError, match="has no attribute 'current_temperature'"):
        reading.value(entities.sample, 0)


def test_an_energy_counter_gives_its_rise_as_power():
    reading = summer(LOAD, power="sensor.a")
    with pytest.raises(ValueError, match="energy counter"):
        reading.value(sensors(a="100.00 kWh").sample, 0)
    assert reading.value(sensors(a="100.05 kWh").sample, 60_000) == near(3.0)
    assert reading.value(sensors(a="100.05 kWh").sample, 65_000) == near(3.0)
    assert reading.value(sensors(a="100.05 kWh").sample, 660_000) == near(0.3)
