"""Equipment that disobeys, and readings that freeze or go missing, in the closed loop with the plant."""

from collections import defaultdict
from dataclasses import dataclass, field

import pytest

from controller.cycle.overrides import SITE
from plant_sim.backtest.loop import ClosedLoop
from tests.loops import faults, send
from tests.sites import battery, generator, grid, load, missed, near, recorded, room, site, sun, window
from tests.tanks import tank

OWN = {"own_control": "self_consumption"}
# Beside a meter that the site file names, a house that has none is derived.
GRID_METER = {"readings": {"power": {"topic": "meter/power", "unit": "W", "positive": "import"}}}
ALL_DAY = {"at": "2024-01-01T00:00", "duration": "24 h"}
FROM_TEN_PAST = {"at": "2024-01-01T00:10", "duration": "24 h"}


def car(**keys):
    usual = {"capacity": "60 kWh", "initial": "30 %", "target": "80 %", "max_charge": "11 kW"}
    return {"type": "ev", **usual, "window": window("00:00", "07:00"), **keys}


@dataclass
class Life:
    """Each list has an entry for each of the plant's steps."""

    loop: ClosedLoop
    kw: dict = field(default_factory=lambda: defaultdict(list))
    told_kw: dict = field(default_factory=lambda: defaultdict(list))
    faults: list = field(default_factory=list)

    def first(self, kind, device):
        """The step in which the fault is first raised."""
        return next(step for step, found in enumerate(self.faults) if (kind, device) in found)

    @property
    def all_faults(self):
        return set().union(*self.faults)


def live(hours, *plant_faults, step_s=60, policy="ce", plant=None, before=None, control=None, **devices):
    cadence = {"sensors": {"cadence": {"grid": {"every": f"{step_s} s"}}}} if "readings" in devices["grid"] else {}
    top = {"plant": {"faults": list(plant_faults), **cadence, **(plant or {})}}
    life = Life(ClosedLoop(site(hours, top=top, control={"horizon": "12 h", **(control or {})}, **devices), policy))
    life.loop.plant.shorten_step(1000 * step_s)
    if before:
        before(life.loop)
    while not life.loop.plant.finished:
        for name, command in life.loop.step().items():
            life.told_kw[name].append(command.power_kw)
        for name, device in life.loop.plant.equipment.items():
            life.kw[name].append(device.power_kw)
        life.faults.append(faults(life.loop.cycle))
    return life


def charging(loop):
    send(loop.cycle, "cell", action="charge", for_s=7200)


@pytest.fixture
def house(tmp_path):
    """A load that has to be measured, since the controller does not know it from the site file."""
    return lambda *values, **keys: load(recorded(tmp_path / "house.csv", [*values, *[values[-1]] * 48], **keys))


@pytest.mark.parametrize("meters", [{}, GRID_METER], ids=["metered", "derived"])
@pytest.mark.parametrize(("stuck_kw", "limit_kw"), [(4.14, 8), (11, 13.8)])
def test_the_battery_gives_way_to_a_wallbox_that_ignores_its_limit(house, meters, stuck_kw, limit_kw):
    life = live(
        1,
        {"kind": "stuck", "device": "car", "power": f"{stuck_kw} kW", **FROM_TEN_PAST},
        house=house(1),
        cell=battery("0 %"),
        car=car(),
        grid=grid([0.3, 0.1], max_import=f"{limit_kw} kW", **meters),
        before=charging,
    )
    assert life.kw["cell"][9] == near(5)
    assert min(life.kw["grid"][10:15]) < -limit_kw - 2
    assert life.kw["grid"][15:] == near([-limit_kw] * 45, 0.01)
    assert life.first("not_following", "car") <= 18
    assert None in life.told_kw["car"]


def test_the_plan_leaves_room_for_what_a_disobedient_device_takes():
    stuck = {"kind": "stuck", "device": "car", "power": "6 kW", **ALL_DAY}
    devices = {"house": load([1, 1, 5]), "cell": battery("0 %"), "car": car(window=window("00:00", "23:00"))}
    plans = []

    def keep_plans(loop):
        accept = loop.cycle.accept
        loop.cycle.accept = lambda outlook, plan: (accept(outlook, plan), plans.append(plan))

    live(1, stuck, **devices, grid=grid([0.2, 0.9, 0.9, 0.9, 0.1], max_import="8 kW"), before=keep_plans)
    without_car = next(plan for plan in plans if "car" not in plan.terminals_kw)
    assert (without_car.power_kw("cell")[0, 0], without_car.power_kw("grid")[0, 0]) == near((1, -8), 0.05)


def test_a_wallbox_that_takes_a_little_too_much_is_made_room_for():
    life = live(
        1,
        {"kind": "stuck", "device": "car", "power": "11 kW", **ALL_DAY},
        house=load(1),
        cell=battery("90 %", reserve="90 %"),
        car=car(initial="0 %", window=window("00:00", "02:00")),
        grid=grid(max_import="10.5 kW"),
    )
    assert min(life.kw["grid"][5:]) >= -10.5 - 0.01


@pytest.mark.parametrize("shown_kw", [0.3, -0.3])
def test_a_frozen_grid_meter_does_not_wind_the_battery_up(house, shown_kw):
    frozen = {"kind": "frozen", "device": "grid", "reading": "power_kw", "value": shown_kw, **FROM_TEN_PAST}
    life = live(1, frozen, step_s=10, house=house(1), cell=battery(), grid=grid(**GRID_METER))
    found = life.first("frozen_reading", "grid")
    assert found < 6 * 15
    assert max(abs(kw + 1) for kw in life.kw["cell"]) < 2.5
    assert set(life.told_kw["cell"][found:]) == {None}


def test_a_frozen_meter_is_believed_again_once_it_moves(house):
    frozen = {"kind": "frozen", "device": "grid", "reading": "power_kw", "value": 0.3, **FROM_TEN_PAST}
    life = live(1, frozen | {"duration": "20 min"}, step_s=10, house=house(1), cell=battery(), grid=grid(**GRID_METER))
    assert ("frozen_reading", "grid") in life.faults[6 * 29]
    assert (life.faults[-1], life.told_kw["cell"][-1]) == (set(), near(-1, 0.05))


@pytest.mark.parametrize("name", ["house", "roof", "grid", "cell"])
def test_where_all_is_metered_the_frozen_meter_is_named_and_control_goes_on(house, tmp_path, name):
    roof = sun(recorded(tmp_path / "sun.csv", [1, 3, 3], step_h=0.5))
    frozen = {"kind": "frozen", "device": name, **FROM_TEN_PAST}
    frozen |= {"reading": "power_kw"} if name == "cell" else {}
    devices = {"house": house(2, 3, step_h=0.5), "roof": roof, "cell": battery(), "grid": grid()}
    life = live(1, frozen, **devices, before=lambda loop: name == "grid" and charging(loop))
    assert life.faults[-1] == {("frozen_reading", name)}
    assert life.told_kw["cell"][-1] == near(5 if name == "grid" else 0, 0.05)


@pytest.mark.parametrize("step_s", [300, 900])
def test_a_stuck_thermometer_does_not_let_the_house_go_cold(step_s):
    physics = {"heat_capacity": "10 kWh/K", "conductance": "0.18 kW/K", "cop": 3.5}
    it = room(**physics, ambient="-2 °C", initial="22 °C", max_temperature="23 °C")
    stuck = {"kind": "frozen", "device": "it", "reading": "temperature_c", "at": "2024-01-01T00:00", "duration": "3 d"}
    life = live(72, stuck, step_s=step_s, house=load(1), it=it, grid=grid())
    assert life.first("frozen_reading", "it") * step_s <= 3 * 3600
    assert life.told_kw["it"][-1] is None
    assert missed(life.loop.result()) == {}
    assert life.loop.cycle.estimates() == {}


def test_a_tank_whose_thermometer_sticks_at_its_lowest_temperature_is_found(tmp_path):
    showers = tank(conductance="2 W/K", draw=recorded(tmp_path / "draw.csv", [0] * 7 + [1] + [0] * 20))
    stuck = {"kind": "frozen", "device": "it", "reading": "temperature_c", **ALL_DAY}
    life = live(12, stuck, step_s=300, it=showers, grid=grid())
    assert life.first("frozen_reading", "it") < 12 * 7
    assert missed(life.loop.result()) == {}


@pytest.mark.parametrize("real", [{}, {"conductance": "0.3 kW/K"}, {"conductance": "0.12 kW/K"}])
def test_a_temperature_that_is_held_still_is_not_frozen(real):
    plant = {"thermal": {"it": real}, "sensors": {"temperature_step": "0.5 K"}}
    life = live(48, step_s=900, plant=plant, it=room(calibrate=False), grid=grid())
    assert life.all_faults == set()


def test_nothing_is_learnt_from_a_frozen_outdoor_temperature(tmp_path):
    air = recorded(tmp_path / "air.csv", [at % 7 for at in range(80)], column="air_c")
    frozen = {"kind": "frozen", "device": "it", "reading": "ambient_c", "at": "2024-01-01T20:00", "duration": "9 d"}
    life = live(60, frozen, step_s=3600, it=room(ambient=air), grid=grid())
    assert life.first("frozen_reading", "it") <= 45
    assert life.told_kw["it"][-1] is not None
    assert len(life.loop.cycle.history_since(0)["it", "ambient_c"].means) <= 45


@pytest.mark.parametrize("equipment", [{}, OWN], ids=["power", "own_control"])
def test_a_battery_that_will_not_discharge_is_released_between_tries_and_takes_the_sun(equipment):
    reserve = {"kind": "no_discharge", "level": "60 %", **ALL_DAY}
    devices = {"house": load(1), "roof": sun([0] * 6 + [3]), "cell": battery("60 %", **equipment)}
    discharging = lambda loop: send(loop.cycle, "cell", action="discharge", power_kw=2, for_s=6 * 3600)  # noqa: E731
    life = live(8, reserve, **devices, grid=grid(), before=discharging)
    night_kw = life.told_kw["cell"][10:360]
    assert life.first("not_following", "cell") <= 10
    assert 0.9 < night_kw.count(None) / len(night_kw) < 1
    assert life.loop.plant.equipment["cell"].level_kwh > 9.5


def test_a_battery_that_is_too_cold_to_charge_still_covers_the_load_and_is_trusted_once_warm():
    cold = {"kind": "no_charge", "at": "2024-01-01T00:00", "duration": "1 h"}
    life = live(3, cold, house=load(1), cell=battery(), grid=grid(), before=charging)
    assert life.first("not_following", "cell") <= 10
    assert life.kw["cell"][10:60].count(-1) > 35
    assert (life.faults[110], life.kw["cell"][110]) == (set(), near(5))


def test_a_battery_that_restarted_and_lost_its_mode_is_taken_again():
    restart = {"kind": "restart", "device": "cell", "at": "2024-01-01T00:10", "duration": "40 s"}
    life = live(1, restart, house=load(1), cell=battery("10 %"), grid=grid(), before=charging)
    assert [life.kw["cell"][at] for at in (9, 12, 30)] == near([5, -1, 5])
    assert life.faults[30] == set()


def test_a_solar_inverter_that_sleeps_at_night_ends_no_control_and_raises_no_fault(house, tmp_path):
    roof = sun(recorded(tmp_path / "sun.csv", [0.2] + [0] * 30), curtailable=False)
    asleep = {"kind": "asleep", "device": "roof", **ALL_DAY}
    tariff = grid([0.4, 0.1, 0.1, 0.1, 0.1, 0.9], **GRID_METER)
    life = live(5, asleep, house=house(1.5), roof=roof, cell=battery("10 %"), grid=tariff)
    assert life.loop.plant.readings()["roof"] == {}
    assert life.loop.plant.equipment["cell"].level_kwh > 9
    assert life.all_faults == set()
    assert life.loop.cycle.history_since(0)["house", "power_kw"].means[2:].tolist() == near([1.5, 1.5], 0.1)


def test_an_offline_wallbox_counts_as_part_of_a_derived_house_and_is_not_learnt_as_one(house):
    offline = {"kind": "offline", "device": "car", **FROM_TEN_PAST}
    tariff = grid([0.3, 0.3, 0.1], max_import="14 kW", **GRID_METER)
    life = live(2, offline, house=house(1), cell=battery("0 %"), car=car(), grid=tariff, before=charging)
    assert (life.kw["car"][60], life.kw["cell"][60], life.kw["grid"][60]) == near((11, 2, -14), 0.01)
    assert life.faults[60] == {("stale", "car")}
    assert len(life.loop.cycle.history_since(0)["house", "power_kw"].means) == 0


def test_a_lost_house_meter_is_replaced_by_the_grid_s(house):
    life = live(2, {"kind": "lost", "device": "house", **FROM_TEN_PAST}, house=house(1, 3), cell=battery(), grid=grid())
    assert (life.told_kw["cell"][-1], life.faults[-1]) == (near(-3), {("stale", "house")})


@pytest.mark.parametrize("equipment", [{}, OWN], ids=["power", "own_control"])
def test_a_cloud_does_not_make_a_battery_export_that_may_not(tmp_path, equipment):
    roof = sun(recorded(tmp_path / "sun.csv", [4, 0, 0, 0], step_h=0.5))
    devices = {"house": load(1), "roof": roof, "cell": battery("90 %", may_export=False, **equipment)}
    life = live(1, **devices, grid=grid([0.6, 0.1], [0.5, 0]))
    assert life.kw["grid"][15] == near(3)
    assert (life.kw["cell"][45], life.kw["grid"][45]) == near((-1, 0))


@pytest.mark.parametrize("equipment", [{}, OWN], ids=["power", "own_control"])
def test_a_load_that_ends_does_not_make_a_battery_buy_that_may_not(house, equipment):
    cell = battery("10 %", may_charge_from_grid=False, **equipment)
    life = live(1, house=house(3.5, 0.3, step_h=0.5), cell=cell, grid=grid([0.1, 0.9]))
    assert life.kw["grid"][15] == near(-3.5)
    assert (life.kw["cell"][45], life.kw["grid"][45]) == near((0, -0.3))


def handed_over_at_odds(loop):
    loop.plant.equipment["cell"].power_kw, loop.plant.equipment["other"].power_kw = 3, -3.5


def test_left_alone_two_batteries_keep_passing_energy_and_that_is_a_fault():
    devices = {"house": load(0.5), "cell": battery("20 %", **OWN), "other": battery("80 %", **OWN), "grid": grid()}

    def paused(loop):
        handed_over_at_odds(loop)
        send(loop.cycle, SITE, action="pause", for_s=7200)

    life = live(1, **devices, before=paused)
    assert (life.kw["cell"][-1], life.kw["other"][-1]) == near((3, -3.5))
    assert life.first("competing_batteries", "other") <= 5


@pytest.mark.parametrize("policy", ["rule", "ce"])
@pytest.mark.parametrize("deaf", [[], [{"kind": "ignored_command", "device": "cell", **ALL_DAY}]], ids=["", "deaf"])
def test_at_most_one_battery_follows_the_meter(policy, deaf):
    devices = {"house": load(0.5), "cell": battery("20 %", **OWN), "other": battery("80 %", **OWN)}
    life = live(
        2, *deaf, policy=policy, plant={"export_limiter": False}, **devices, grid=grid(), before=handed_over_at_odds
    )
    moved_kwh = sum(max(kw, 0) for name in ("cell", "other") for kw in life.kw[name]) / 60
    assert moved_kwh < (0.5 if deaf else 0.01)
    assert not any(one is other is None for one, other in zip(life.told_kw["cell"], life.told_kw["other"], strict=True))


def test_a_battery_does_not_buy_while_a_released_one_would_feed_it():
    devices = {"house": load([0.5, 0.5, 4]), "cell": battery("80 %", **OWN), "other": battery("0 %")}
    pausing = lambda loop: send(loop.cycle, "cell", action="pause", for_s=7200)  # noqa: E731
    life = live(2, **devices, grid=grid([0.1, 0.1, 0.9]), before=pausing)
    assert sum(life.kw["other"]) / 60 < 0.3


@pytest.mark.parametrize("step_s", [60, 900])
def test_a_car_that_takes_nothing_is_a_fault_and_the_plan_shows_the_shortfall(step_s):
    dead = {"kind": "stuck", "device": "car", "power": "0 kW", **ALL_DAY}
    life = live(1, dead, step_s=step_s, car=car(), grid=grid([0.1, 0.2], max_import="20 kW"))
    assert life.told_kw["car"][0] == near(11)
    assert life.first("target_at_risk", "car") * step_s <= 1800
    assert missed(life.loop.cycle.plan) == near({("car", "deadline"): 30})


@pytest.mark.parametrize(
    "keys", [{"initial": "80 %"}, {"initial": "75 %"}], ids=["at its target", "reaching its target"]
)
def test_a_car_at_its_target_is_no_fault(keys):
    assert live(3, car=car(**keys), grid=grid([0.1, 0.2], max_import="20 kW")).all_faults == set()


def test_a_car_that_cannot_get_enough_power_is_announced():
    life = live(1, house=load(1), car=car(), grid=grid(max_import="3 kW"))
    assert life.first("target_at_risk", "car") <= 20


@pytest.mark.parametrize("reading", ["plugged", "level_pct", None])
def test_a_car_whose_readings_froze_on_the_last_day_is_still_charged(reading):
    at = "2024-01-01T06:50" if reading == "level_pct" else "2024-01-01T12:00"
    frozen = {"kind": "frozen", "device": "car", "at": at, "duration": "2 d"} | (
        {"reading": reading} if reading else {}
    )
    life = live(32, frozen, step_s=300, house=load(1), car=car(), grid=grid(max_import="20 kW"))
    assert missed(life.loop.result()) == {}


@pytest.mark.parametrize("meter", [[], [{"kind": "lost", "device": "it", "reading": "power_kw", **ALL_DAY}]])
def test_a_tank_that_is_told_to_heat_and_cools_is_a_fault_and_the_plan_shows_the_shortfall(meter):
    it = tank(max_power="2 kW", cop=1, conductance="4 W/K", draw="0.3 kW", initial="46 °C")
    dead = {"kind": "stuck", "device": "it", "power": "0 kW", **ALL_DAY}
    plans = []

    def keep_plans(loop):
        accept = loop.cycle.accept
        loop.cycle.accept = lambda outlook, plan: (accept(outlook, plan), plans.append(loop.cycle.plan))

    life = live(1, dead, *meter, it=it, grid=grid([0.1, 0.9]), before=keep_plans)
    assert life.told_kw["it"][0] == near(2)
    assert life.first("not_following", "it") <= 30
    assert missed(plans[-1])["it", "comfort"] > 10


def test_a_tank_that_warms_up_after_a_bath_is_no_fault(tmp_path):
    it = tank(draw=recorded(tmp_path / "draw.csv", [0, 24] + [0] * 60, step_h=0.25))
    life = live(4, it=it, grid=grid())
    assert missed(life.loop.result())["it", "comfort"] > 10
    assert life.all_faults == set()


@pytest.mark.parametrize("step_s", [60, 3600])
def test_import_past_the_limit_is_a_fault_for_as_long_as_it_lasts(step_s):
    life = live(4, step_s=step_s, house=load([5, 35, 5]), grid=grid(), control={"max_reading_age": "2 h"})
    assert 3600 < life.first("limit_passed", "grid") * step_s <= 3600 + max(step_s, 360)
    assert life.faults[-1] == set()


def test_a_kettle_past_the_limit_is_no_fault(house):
    assert live(1, house=house(5, 12, 5, step_h=0.05), grid=grid()).all_faults == set()


def test_unserved_load_is_a_fault_and_names_the_generator_that_gives_nothing():
    outage, dead = {"kind": "grid_outage", **FROM_TEN_PAST}, {"kind": "stuck", "device": "set", **ALL_DAY}
    life = live(1, outage, dead, house=load(4), set=generator(0.5), grid=grid())
    assert life.first("unserved_load", "") <= 15
    assert life.first("not_following", "set") <= 20
    served = live(1, outage, house=load(4), set=generator(0.5), grid=grid())
    assert served.all_faults == {("grid_lost", "grid")}


def test_a_silent_grid_meter_is_a_fault_and_a_site_without_one_has_none():
    silent = live(1, {"kind": "lost", "device": "grid", **FROM_TEN_PAST}, house=load(1), cell=battery(), grid=grid())
    assert (silent.first("silent_meter", "grid"), silent.told_kw["cell"][-1]) == (12, near(-1))
    never = live(1, {"kind": "lost", "device": "grid", **ALL_DAY}, house=load(1), cell=battery(), grid=grid())
    assert never.all_faults == set()


def test_a_new_monthly_peak_is_a_fault_for_an_hour():
    life = live(6, step_s=300, house=load([4, 4, 3, 6, 3]), grid=grid(demand_charge="10 /kW"))
    raised = [step for step, found in enumerate(life.faults) if found]
    assert life.all_faults == {("new_peak", "grid")}
    assert (raised[0], len(raised)) == (39, 12)


def test_a_grid_that_a_battery_holds_at_zero_is_not_frozen_even_at_the_battery_s_rating(house):
    life = live(1, house=house(1, 5, 1, step_h=0.25), cell=battery("90 %", **OWN), grid=grid(**GRID_METER))
    assert (set(life.kw["grid"]), life.all_faults) == ({0}, set())


def test_a_battery_that_is_handed_over_and_does_nothing_is_a_fault():
    dead = {"kind": "stuck", "device": "cell", "power": "0 kW", **FROM_TEN_PAST}
    life = live(1, dead, house=load(1), cell=battery(**OWN), grid=grid())
    assert life.told_kw["cell"][:15] == [None] * 15
    assert life.first("not_following", "cell") <= 16
