"""Which calls are made, as sequences of events with no I/O."""

import pytest

from controller.cycle.snapshot import Command
from controller.protocols.home_assistant.codec.caller import Caller
from controller.protocols.home_assistant.codec.entities import Entities
from controller.site.behaviours import Behaviour
from tests.sites import battery, grid, site, window

SERVER = {"home_assistant": {"url": "http://127.0.0.1:1", "token": "secret"}}
POWER, MODE = "number.power", "select.mode"


def mode(option):
    return {"entity": MODE, "value": option}


STORE = {
    "unit": "W",
    "behaviours": {"charge": [POWER, mode("Charge")], "discharge": [POWER, mode("Discharge")], "hold": mode("Hold")},
    "release": mode("Auto"),
}
HEATER = {"type": "deferrable_load", "energy": "2 kWh", "max_power": "11 kW", "window": window("00:00", "06:00")}


class Bench:
    """One device whose entities take each call at once, unless they are `deaf` to it or it is `refused`."""

    def __init__(self, command=STORE, device=None, **keys):
        cell = (device or battery()) | {"home_assistant": {"command": command | keys}}
        made = site(1, top=SERVER, grid=grid(), cell=cell)
        self.entities, self.deaf, self.refused, self.requests = Entities(), set(), set(), []
        self.put(POWER, "0.0", min=0.0, max=5000.0, step=1.0, unit_of_measurement="W")
        self.put(MODE, "Auto", options=["Auto", "Hold", "Charge", "Discharge"])
        self.put("switch.relay", "off")
        self.put("timer.watchdog", "idle")
        how = made.bindings("home_assistant")["cell"].settings.command
        self.caller = Caller(how, made.max_per_day("cell") is not None, self.entities)

    def put(self, entity, state, **attributes):
        self.entities.take({"c": {entity: {"+": {"s": state, "a": attributes}}}})

    def at(self, seconds, power_kw, behaviour=None, grid_kw=None):
        """The value of each call that is made, or else its action."""
        self.caller.want(Command(power_kw, "", behaviour, grid_kw))
        self.requests, values = [], []
        while request := self.caller.next_call(1000 * seconds):
            self.requests.append(request)
            values.append(request.expect.value if request.expect else request.action)
            if values[-1] in self.refused:
                self.caller.fail("refused", 1000 * seconds)
            elif request.expect and request.expect.entity not in self.deaf:
                self.put(request.expect.entity, request.expect.value)
        return values


def test_each_behaviour_makes_its_calls_in_order_and_leaves_out_what_already_holds():
    bench = Bench()
    assert bench.at(0, 2.0, Behaviour.CHARGE) == ["2000", "Charge"]
    assert [(one.action, one.data) for one in bench.requests] == [
        ("number.set_value", {"value": 2000.0}),
        ("select.select_option", {"option": "Charge"}),
    ]
    assert bench.at(1, 3.0, Behaviour.CHARGE) == ["3000"]
    assert bench.at(2, -3.0, Behaviour.DISCHARGE) == ["Discharge"]
    assert bench.at(3, 0.4, Behaviour.HOLD) == ["Hold"]
    assert bench.at(4, 1.9, Behaviour.HOLD) == bench.at(400, 0.0, Behaviour.HOLD) == []
    assert bench.at(401, None) == ["Auto"]
    assert bench.at(900, None) == []
    assert bench.caller.is_released


def test_a_small_or_early_change_waits_and_a_release_does_not():
    bench = Bench(min_gap="20 s", dead_band="100 W")
    assert bench.at(0, 2.0) == ["2000", "Charge"]
    assert bench.at(19, 3.0) == bench.at(25, 2.09) == []
    assert bench.at(26, 2.2) == ["2200"]
    assert bench.at(27, None) == ["Auto"]
    assert bench.at(45, 2.2) == []
    assert bench.at(46, 2.2) == ["Charge"]


@pytest.mark.parametrize("keys", [{"timeout": "60 s"}, {"repeat": "20 s"}])
def test_a_command_that_would_lapse_is_repeated_whole(keys):
    bench = Bench(**keys)
    assert bench.at(0, 2.0) == ["2000", "Charge"]
    assert bench.at(19, 2.0) == []
    assert bench.at(20, 2.0) == ["2000", "Charge"]


def test_a_timer_is_started_before_a_command_and_is_all_that_is_repeated():
    bench = Bench(timeout="60 s", refresh="timer.watchdog")
    assert bench.at(0, 2.0) == ["timer.start", "2000", "Charge"]
    assert bench.at(20, 2.0) == ["timer.start"]


def test_a_grid_target_is_given_as_import_and_a_scale_reverses_it():
    target = {"action": "script.target", "data": {"watts": "{value}", "id": "007", "for": {"minutes": "5"}}}
    bench = Bench(behaviours={"grid_target": [target, target | {"scale": -1}]})
    bench.at(0, 1.0, Behaviour.GRID_TARGET, grid_kw=-2.5)
    assert [one.data["watts"] for one in bench.requests] == [2500, -2500]
    assert bench.requests[0].data == {"watts": 2500, "id": "007", "for": {"minutes": 5}}


def test_an_action_is_made_for_each_new_power_though_its_expected_state_stands():
    charge = {"action": "maker.charge", "data": {"power": "{value}"}, "expect": mode("Charge")}
    bench = Bench(behaviours={"charge": charge})
    assert bench.at(0, 2.0) == bench.at(1, 3.0) == ["Charge"]
    assert bench.requests[0].data == {"power": 3000}


def test_a_current_is_rounded_down_and_stops_below_its_minimum():
    relay = {"entity": "switch.relay"}
    calls = {"set": [POWER, relay | {"value": "on"}], "stop": relay | {"value": "off"}, "release": mode("Auto")}
    bench = Bench(calls | {"as": "current", "voltage": "230 V", "phases": 3, "min_current": "6 A"}, HEATER)
    bench.put(POWER, "6.0", unit_of_measurement="A")
    assert bench.at(0, 7.5) == ["10", "on"]
    assert bench.caller.power_kw == pytest.approx(6.9)
    assert bench.at(1, 4.0) == ["off"]


def test_a_switch_follows_the_command():
    command = {"as": "switch", "set": "switch.relay", "release": {"entity": "switch.relay", "value": "on"}}
    bench = Bench(command, HEATER | {"on_off": True})
    assert [bench.at(0, 11.0), bench.at(1, 1e-6), bench.at(2, None)] == [["on"], ["off"], ["on"]]
    assert bench.requests[0].action == "switch.turn_on"


def test_a_call_that_is_never_shown_ends_in_a_release_and_a_later_try():
    bench = Bench()
    bench.deaf = {POWER}
    assert bench.at(0, 2.0) == ["2000", "Charge"]
    # New powers do not put the deadline off.
    assert bench.at(59, 3.0) == ["3000"]
    assert bench.at(61, 3.0) == ["Auto"]
    assert "number.power shows '0.0', and not '2000', 60 s after the call" in bench.caller.problem
    assert (bench.at(62, 3.0), bench.caller.power_kw) == ([], None)
    bench.deaf = set()
    assert bench.at(67, 3.0) == ["3000", "Charge"]
    assert not bench.caller.problem


def test_a_slow_entity_that_rounds_to_its_step_is_no_fault():
    bench = Bench()
    bench.deaf = {POWER}
    bench.put(POWER, "0.0", step=100.0)
    for second, power_kw in enumerate([1.04, 2.04, 3.04, 4.04, 4.04, 4.04]):
        assert "Auto" not in bench.at(40 * second, power_kw)
        bench.put(POWER, str(round(power_kw) * 1000.0))
    assert not bench.caller.problem


def test_a_release_does_not_trust_a_state_that_may_lag():
    bench = Bench(max_per_day=10)
    bench.deaf = {MODE}
    assert bench.at(0, None) == []
    assert bench.at(1, 2.0) == ["2000", "Charge"]
    assert bench.at(2, None) == ["Auto"]


def test_a_refused_call_drops_the_rest_and_is_tried_ever_more_seldom():
    bench = Bench()
    bench.refused = {"2000"}
    made = {second: bench.at(second, 2.0) for second in range(200)}
    assert {second: calls for second, calls in made.items() if calls} == {
        second: ["2000", "Auto"] for second in (0, 5, 25, 105)
    }
    assert bench.caller.problem == "refused"


def test_a_release_goes_on_past_a_refused_call_and_is_tried_again():
    bench = Bench(release=[{"entity": POWER, "value": "0"}, mode("Auto")])
    bench.at(0, 2.0)
    bench.refused = {"0"}
    assert bench.at(1, None) == ["0", "Auto"]
    assert not bench.caller.is_released
    bench.refused = set()
    assert [bench.at(2, None), bench.at(6, None)] == [[], ["0"]]
    assert bench.caller.is_released
    assert not bench.caller.problem


def test_a_release_waits_for_an_entity_that_is_away():
    bench = Bench()
    bench.at(0, 2.0)
    bench.put(MODE, "unavailable")
    assert bench.at(1, None) == bench.at(500, None) == []
    assert "select.mode is unavailable" in bench.caller.problem
    bench.put(MODE, "Charge")
    assert bench.at(501, None) == ["Auto"]
    assert not bench.caller.problem


def test_an_entity_that_an_earlier_call_enables_is_waited_for_but_not_for_ever():
    keys = {"behaviours": {"charge": [mode("Charge"), POWER]}}
    for comes_back in (True, False):
        bench = Bench(**keys)
        bench.put(POWER, "unavailable")
        assert [bench.at(0, 2.0), bench.at(30, 2.0)] == [["Charge"], []]
        if comes_back:
            bench.put(POWER, "0.0")
        assert bench.at(61, 2.0) == (["2000"] if comes_back else ["Auto"])
        assert ("number.power is unavailable" in bench.caller.problem) != comes_back


def test_an_optional_call_is_left_out_while_its_entity_is_away():
    bench = Bench(release=[{"entity": POWER, "value": "0", "optional": True}, mode("Auto")])
    bench.put(POWER, "unavailable")
    assert bench.at(0, None) == ["Auto"]
    assert bench.caller.is_released


@pytest.mark.parametrize(
    ("change", "problem"),
    [
        ({"r": [POWER]}, "Home Assistant has no entity number.power"),
        ({"c": {POWER: {"+": {"s": "unavailable"}}}}, "number.power is unavailable"),
        ({"c": {POWER: {"+": {"a": {"unit_of_measurement": "kW"}}}}}, "is in kW, and the command in W"),
        ({"c": {MODE: {"+": {"a": {"options": ["Auto", "hold", "Charge", "Discharge"]}}}}}, "Did you mean 'hold'?"),
    ],
)
def test_entities_that_do_not_fit_the_calls_leave_the_device_released(change, problem):
    bench = Bench()
    bench.at(0, 2.0)
    bench.entities.take(change)
    assert [bench.at(1, 3.0), bench.at(500, 3.0)] == [["Auto"], []]
    assert problem in bench.caller.problem


def test_a_setting_that_someone_changes_is_put_right_once():
    bench = Bench()
    bench.at(0, 2.0)
    bench.put(MODE, "Hold")
    assert bench.at(30, 2.0) == ["Charge"]
    bench.put(MODE, "Hold")
    assert bench.at(60, 2.0) == ["Auto"]
    assert "select.mode does not stay" in bench.caller.problem


@pytest.mark.parametrize("keys", [{}, {"timeout": "60 s", "refresh": "timer.watchdog"}])
def test_a_fight_with_an_automation_does_not_wear_out_flash(keys):
    bench, calls = Bench(max_per_day=100, **keys), []
    for second in range(0, 86_400, 20):
        calls += bench.at(second, 0.0, Behaviour.HOLD)
        if second % 300 == 0:
            bench.put(MODE, "Charge")
    assert 0 < calls.count("Hold") + calls.count("Auto") <= 100


def test_a_grid_target_and_a_power_of_the_same_size_are_two_commands():
    bench = Bench(behaviours=STORE["behaviours"] | {"grid_target": [POWER, mode("Hold")]})
    assert bench.at(0, -2.0, Behaviour.DISCHARGE) == ["2000", "Discharge"]
    assert bench.at(1, 0.5, Behaviour.GRID_TARGET, grid_kw=-2.0) == ["Hold"]
    assert bench.caller.power_kw == 0.5


def test_after_a_restart_of_home_assistant_what_it_forgot_is_set_again():
    bench = Bench()
    bench.at(0, 2.0)
    bench.put(MODE, "Auto")
    bench.caller.start_over()
    assert bench.at(1, 2.0) == ["Charge"]
