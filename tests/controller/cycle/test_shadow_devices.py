from controller.cycle.cycle import Cycle
from controller.policies import policy_for
from tests.loops import backtested_saving, decide, readings_at, shadow_saving
from tests.sites import HOUR_MS, battery, grid, near, site

HOUSE = {"type": "load", "power": "1 kW"}


def test_a_shadow_shows_what_the_backtest_saves():
    # Each day the battery moves 10 kWh from 0.10 to 0.40. The rule leaves it empty.
    made = site(48, house=HOUSE, cell=battery("0 %"), grid=grid([0.1] * 6 + [0.4]))
    assert shadow_saving(made, "ce") == near(6.0, 0.01)
    assert backtested_saving(made, "ce") == near(6.0, 0.01)


def test_the_shadow_battery_outlives_a_restart_and_a_stale_level():
    made = site(24, house=HOUSE, cell=battery(None), grid=grid())

    def level_pct(cycle, hour, **real):
        decide(cycle, readings_at(hour, HOUR_MS, cell=real, house={"power_kw": 1}))
        return cycle.decision.situation.moments["cell"].values.get("level_pct")

    first, second = (Cycle(made, policy_for(made, "rule"), shadow=True) for _ in range(2))
    assert [level_pct(first, hour, level_pct=80, power_kw=0) for hour in range(3)] == near([80, 70, 60])
    second.restore(first.checkpoint(), {})
    assert level_pct(second, 9, level_pct=80, power_kw=0) == near(60)
    assert level_pct(second, 10) is None
    assert level_pct(second, 11, level_pct=80, power_kw=0) == near(60)
