"""A car's keys, the powers that they come to, and its file of stays."""

import pytest

from controller.api import InputError, solve
from controller.devices.ev.charger import charger_of
from tests.cars import AMPERES, SWITCHING, car
from tests.sites import HOUR_MS, START_MS, grid, near, shared, site, window


def charger(**keys):
    return charger_of(site(1, car=car(**keys), grid=grid()), "car")


def test_a_command_in_amperes_implies_six_of_them_and_whole_steps():
    made = charger(command=AMPERES, max_charge="11 kW")
    assert [made.floor_kw(kw) for kw in (4.1, 4.14, 5.5, 10.9, 12)] == near([0, 4.14, 4.83, 10.35, 11])
    assert [made.ceil_kw(kw) for kw in (0, 0.1, 4.2, 10.9)] == near([0, 4.14, 4.83, 11])
    assert made.allowance_kw(11) == near(16 * 0.69)
    assert charger(command=AMPERES, max_charge="10 kW").most_kw == near(14 * 0.69)
    assert charger(command=AMPERES, min_charge="5.5 kW").least_kw == near(8 * 0.69)
    assert charger(ocpp={"id": "box", "phases": 3}).floor_kw(5.5) == near(7.9 * 0.69)


def test_a_power_says_which_phases_it_is_on():
    made = charger(command=SWITCHING, switch_phases=True, phase=2, max_charge="22 kW")
    assert [made.floor_kw(kw) for kw in (1.3, 1.4, 4.1, 4.2)] == near([0, 6 * 0.23, 17 * 0.23, 6 * 0.69])
    assert (*made.phase_shares(2), *made.phase_shares(5)) == near((0, 1, 0, 1 / 3, 1 / 3, 1 / 3))
    assert charger(phases=2, phase=3).phase_shares(2) == (0.5, 0, 0.5)
    assert charger(max_charge="3.7 kW").phase_shares(2) == (1, 1, 1)


@pytest.mark.parametrize(
    ("keys", "problem"),
    [
        ({"min_charge": "12 kW"}, "min_charge: it is above the 11 kW that the car takes at most. Lower it"),
        ({"charge_efficiency": "110 %"}, "charge_efficiency: 110 % is above 100 %"),
        ({"phase": 4}, "phase: '4' does not fit"),
        ({"switch_phases": True}, "switch_phases: it only lowers a minimum. Add one"),
        ({"switch_phases": True, "phases": 1}, "switch_phases: a wallbox switches between one and three"),
        ({"switch_phases": True, "command": AMPERES}, "command.phases: this command cannot switch them. Add `phase_"),
        ({"command": AMPERES, "phases": 1}, "command.phases: it is 3, and the car's own `phases` is 1"),
        ({"command": AMPERES, "max_charge": "3.7 kW"}, "command.phases: min_current on 3 is 4.14 kW, more than"),
        ({"command": AMPERES, "min_charge": "1.4 kW"}, "command.min_current: it comes to 4.14 kW, which is above"),
        ({"command": AMPERES, "charge_step": "1 kW"}, "has steps of its own. Remove the car's `charge_step`"),
        ({"command": SWITCHING | {"as": "power", "unit": "W"}}, "command.phase_switch: only a car's command"),
        ({"except": [{"days": "weekend", "target": "9 %"}]}, "except.0.days: 'weekend' is unknown. Use mon"),
        ({"except": [{"days": "sat"}]}, "except.0.days: nothing differs on them"),
        ({"except": [{"days": "sat", "target": "70 kWh"}]}, "except.0.target: 70 kWh is outside the capacity"),
        ({"except": [{"days": "sat", "target": "95 %"}], "max_level": "90 %"}, "except.0.target: it is above max_l"),
        ({"except": [{"days": d, "target": "9 %"} for d in ("fri-sun", "sun")]}, "except.1.days: an entry above"),
    ],
)
def test_a_contradiction_is_refused_with_its_place_and_remedy(keys, problem):
    with pytest.raises(InputError) as refusal:
        solve(site(1, car=car(**keys), grid=grid()))
    assert "devices.car." in str(refusal.value)
    assert problem in str(refusal.value)


def stays_in(tmp_path, text, top=None, plugged=None, **keys):
    (tmp_path / "stays.csv").write_text(text)
    own = car(stays={"file": str(tmp_path / "stays.csv"), **keys}, **({"plugged": plugged} if plugged else {}))
    stays = site(1, top=top, car=own, grid=grid()).devices["car"].stays
    return [((comes - START_MS) / HOUR_MS, (goes - START_MS) / HOUR_MS, kwh) for comes, goes, kwh in stays]


def test_stays_are_read_in_local_time_in_any_order_and_for_one_car(tmp_path):
    text = (
        "Auto;Start;Ende;Energie (Wh)\n"
        "blau;13.01.2024 19:00;13.01.2024 20:30;1500,5\n"
        "rot;01.01.2024 02:00;01.01.2024 09:00;9000\n\n"
        "Blau;01.01.2024 01:00;01.01.2024 08:00;7000\n"
    )
    columns = {"arrival": "Start", "departure": "Ende", "energy": "Energie", "where": {"Auto": "blau"}}
    found = stays_in(tmp_path, text, {"timezone": "Europe/Berlin"}, **columns)
    assert found == [(0, 7, 7), (12 * 24 + 18, 12 * 24 + 19.5, near(1.5005))]


def test_a_real_drivers_stays_are_all_read():
    stays = {"file": str(shared("data/ev_charges_trondheim.csv")), "where": {"user": "Bl2-5"}}
    assert len(site(1, car=car(stays=stays), grid=grid()).devices["car"].stays) == 636


@pytest.mark.parametrize(
    ("row", "keys", "problem"),
    [
        ("2024-01-02 09:00,2024-01-02 08:00,5", {}, "stays.csv:3: the car leaves before it arrives"),
        ("2024-01-01 07:00,2024-01-01 09:00,5", {}, "stays.csv:3: the car arrives before it has left. Choose one"),
        ("2024-01-02 07:00,,5", {}, "stays.csv:3: '' is not a time"),
        ("2024-01-02 07:00,2024-01-02 08:00,-5", {}, "stays.csv:3: the energy is missing or below zero"),
        ("", {"arrival": "start"}, "stays.arrival: .* has no column 'start'"),
        ("", {"where": {"energy_kwh": "6"}}, "stays.where.energy_kwh: no row of .* has '6' there"),
        ("", {"unit": "kW"}, "does not name a unit of energy. Add `unit: kWh`"),
        ("", {"plugged": window("01:00", "02:00")}, "plugged: `stays` also says when the car is there"),
    ],
)
def test_a_wrong_stay_is_named_with_its_line(tmp_path, row, keys, problem):
    with pytest.raises(InputError, match=problem):
        stays_in(tmp_path, f"plug_in,plug_out,energy_kwh\n2024-01-01 01:00,2024-01-01 08:00,5\n{row}\n", **keys)
