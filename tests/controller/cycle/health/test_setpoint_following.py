import math

import pytest

from tests.loops import cycle_of, decide, faults, readings_at, send
from tests.sites import battery, grid, load, near, site

METERED = {"type": "load"}


def test_a_battery_that_ignores_commands_is_left_out_until_it_follows_again():
    cycle = cycle_of(site(1, control={"horizon": "2 h"}, house=load(3), cell=battery(), grid=grid([0.5, 0.1])))

    def minute(at, power_kw):
        return decide(cycle, readings_at(at / 60, 60_000, cell={"power_kw": power_kw, "level_pct": 70 - at / 10}))[
            "cell"
        ]

    assert [minute(at, 0) for at in range(5)] == near([-3] * 5)
    assert not faults(cycle)
    commands_kw = [minute(at, 0) for at in range(5, 14)]
    assert faults(cycle) == {("not_following", "cell")}
    assert "cell" not in cycle.plan.terminals_kw
    assert cycle.plan.power_kw("grid")[0, 0] == near(-3)
    # Once its meter has had two minutes to show the command, and five more, it is released for five, and then tested.
    assert commands_kw == near([-3] * 2 + [None] * 5 + [-1.25] * 2)

    # By chance it takes the test's power, and then does not rest when told to.
    assert [minute(at, -1.25) for at in (14, 15, 16)] == [0, 0, 0]
    assert faults(cycle) == {("not_following", "cell")}
    assert minute(17, 0) == near(-3)
    assert (faults(cycle), "cell" in cycle.plan.terminals_kw) == (set(), True)


def test_a_test_command_causes_no_breach():
    cycle = cycle_of(site(1, house=METERED, cell=battery(), grid=grid(max_import="3.5 kW")), "rule")
    send(cycle, "cell", action="charge", for_s=600)
    for at in range(14):
        seen = readings_at(at / 60, 60_000, house={"power_kw": 3 * (at > 9)}, cell={"power_kw": 0, "level_pct": 40})
        command_kw = decide(cycle, seen)["cell"]
    assert (faults(cycle), command_kw) == ({("not_following", "cell")}, near(0.5))


@pytest.mark.parametrize(
    ("obeys", "idle_kw", "expected"), [(True, 0, set()), (True, 2, set()), (False, 2, {("not_following", "cell")})]
)
def test_slow_commands_and_rare_reports_are_not_taken_for_a_fault(obeys, idle_kw, expected):
    """A command takes 8 s and a lag of 3 s. The battery reports every 30 s, 8 s late, against a tight age limit."""
    made = site(1, control={"max_reading_age": "31 s"}, house=METERED, cell=battery(capacity="50 kWh"), grid=grid())
    cycle, found = cycle_of(made, "rule"), set()
    sent_kw, true_kw, shown_kw = [0.0] * 8, [0.0] * 9, 0.0
    for second in range(9000 if idle_kw == 0 else 900):
        true_kw.append(true_kw[-1] + (sent_kw[-8] - true_kw[-1]) * (1 - math.exp(-1 / 3)) if obeys else 0.0)
        shown_kw = true_kw[-9] if second % 30 == 0 else shown_kw
        cell = {"power_kw": shown_kw, "level_pct": 50 + second / 1000}
        house = {"power_kw": 4 if 4 <= second % 90 < 12 else idle_kw}
        sent_kw.append(decide(cycle, readings_at(second / 3600, 1000, house=house, cell=cell))["cell"])
        found |= faults(cycle)
    assert found == expected
