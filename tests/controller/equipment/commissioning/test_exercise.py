from dataclasses import dataclass

import pytest

from controller.equipment.commissioning.exercise import Exercise
from controller.equipment.commissioning.findings import Signs, advice_for, signs_of
from controller.equipment.commissioning.steps import BatteryUnderTest
from controller.equipment.inputs import Inputs, Status
from tests.sites import battery, grid, near, site

TARGET = {"topic": "set", "as": "grid_target", "unit": "W", "positive": "import"}
MODE = {"topic": "set", "as": "mode"}


@dataclass
class Home:
    """A battery that covers the house by itself, and acts on a command four seconds after it comes."""

    load_kw: float = 0.8
    level_pct: float = 50.0
    obeys: float = 1.0
    reads: float = 1.0
    meter: float = 1.0
    meter_later_s: int = 0
    ignores: tuple = ()
    lets_go: bool = True

    def exercise(self, grid_keys=None, **keys):
        cell = battery(**{"own_control": "self_consumption", **keys})
        made = site(1, house={"type": "load"}, cell=cell, grid=grid(**grid_keys or {}))
        exercise = Exercise(BatteryUnderTest(made, "cell"), 1.0, 60_000)
        self.commands, self.powers_kw = [None] * 4, [-self.load_kw] * 20
        while not exercise.is_over:
            self.powers_kw.append(self._power_kw(self.commands[-4]))
            values = {
                ("cell", "power_kw"): self.reads * self.powers_kw[-1],
                ("cell", "level_pct"): self.level_pct,
                ("grid", "power_kw"): -self.meter * (self.load_kw + self.powers_kw[-1 - self.meter_later_s]),
            }
            statuses = {key: Status(value, 0.0, "", "") for key, value in values.items()}
            self.commands.append(exercise.advance(Inputs(made, 1000.0 * len(self.commands), statuses), False))
        self.verdicts = [outcome.verdict for outcome in exercise.outcomes]
        self.advice = " | ".join(advice_for(exercise))
        return exercise

    def _power_kw(self, command):
        if command is None or command.power_kw is None or command.behaviour in self.ignores:
            return -self.load_kw if self.lets_go else self.powers_kw[-1]
        by_behaviour = {"hold": max(-self.load_kw, 0.0), "grid_target": -self.load_kw - (command.grid_kw or 0.0)}
        return self.obeys * by_behaviour.get(command.behaviour, command.power_kw)


@pytest.mark.parametrize("command", [None, TARGET])
def test_a_sound_battery_follows_every_step_and_its_delays_are_measured(command):
    home = Home(meter_later_s=7)
    exercise = home.exercise(**({"command": command} if command else {}))
    assert home.verdicts[:3] == ["followed"] * 3
    assert [outcome.measured_kw for outcome in exercise.outcomes] == near([0, 1, -1, -0.8])
    if not command:
        assert {(o.moved_s, o.arrived_s, o.grid_moved_s) for o in exercise.outcomes[:3]} == {(4, 4, 11)}
    assert signs_of(exercise.outcomes) == Signs("right", "right", "right")
    assert (home.advice, home.commands[-1].power_kw) == ("", None)


def test_equipment_with_only_modes_is_held_and_charged_but_not_discharged():
    home = Home()
    home.exercise(command=MODE)
    assert home.verdicts == ["followed", "followed", "skipped", "followed"]


def test_a_hold_proves_nothing_while_the_sun_charges_the_battery():
    home = Home(load_kw=-2.0)
    home.exercise(command=MODE)
    assert home.verdicts[0] == "unproven"


@pytest.mark.parametrize(
    ("fault", "advice"),
    [
        ({"obeys": -1}, "Reverse the command's sign"),
        ({"reads": -1}, "the battery's power is read with the wrong sign"),
        ({"meter": -1}, "the grid's power is read with the wrong sign"),
        ({"meter": 0.33}, "reads every phase"),
        ({"obeys": 10}, "it does 10 times what is asked"),
        ({"reads": 0.1}, "its power reads 0.1 times what is asked"),
        ({"obeys": 0.5}, "asked for 1.00 kW, it came to 0.50 kW"),
        ({"ignores": ("idle", "charge", "discharge")}, "it ignored the charge step"),
        ({"lets_go": False, "load_kw": 2.0}, "did not go back to what it did before"),
    ],
)
def test_each_fault_gets_its_own_advice(fault, advice):
    home = Home(**fault)
    home.exercise()
    assert advice in home.advice
    assert home.advice.count("sign") == advice.count("sign")


def test_a_wrong_sign_is_noticed_where_the_command_is_a_grid_target():
    home = Home(meter=-1)
    home.exercise(command=TARGET)
    assert "grid's power is read with the wrong sign" in home.advice


def test_a_battery_that_goes_far_past_its_command_is_released_at_once():
    home = Home(obeys=10)
    home.exercise()
    assert home.verdicts == ["followed", "failed", "skipped", "followed"]
    assert home.powers_kw.count(10.0) == 4


@pytest.mark.parametrize(
    ("home", "grid_keys", "keys", "skipped"),
    [
        (Home(level_pct=97), None, {}, "charge"),
        (Home(level_pct=22), None, {"reserve": "20 %"}, "discharge"),
        (Home(), {"max_import": "1.5 kW"}, {}, "charge"),
        (Home(), None, {"may_charge_from_grid": False}, "charge"),
        (Home(load_kw=0.3), {"max_export": "0 kW"}, {}, "discharge"),
    ],
)
def test_a_step_that_would_pass_a_limit_is_not_taken(home, grid_keys, keys, skipped):
    exercise = home.exercise(grid_keys, **keys)
    assert [outcome.name for outcome in exercise.outcomes if outcome.verdict == "skipped"] == [skipped]
    assert skipped not in [command.behaviour for command in home.commands if command]


def test_what_the_battery_does_by_itself_is_offered_as_its_own_control():
    home = Home()
    home.exercise(own_control=None)
    assert home.advice.startswith("add `own_control: self_consumption`")
