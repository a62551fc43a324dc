"""Random homes with one misbehaving device or reading, each lived for a week.

Each is run three times: with the fault, without it, and with the fault but every device released. The plant takes steps
of a minute around the fault's onset and during any breach, and of five minutes otherwise.
"""

import argparse
import logging
import random
from dataclasses import dataclass, field
from datetime import UTC, datetime, timedelta
from typing import Any

from benchmarks.setting import finish, report
from controller.api import make_site
from controller.site.site import Site
from controller.timeseries.calendar import MINUTE_MS
from plant_sim.backtest.loop import ClosedLoop
from plant_sim.plant.plant import Plant
from plant_sim.plant.processes import realise

_STARTS = [datetime(2025, month, 3, tzinfo=UTC) for month in (2, 3, 11)]
_GRACE_MS = 5 * MINUTE_MS
_LONG_STEP_MS = 5 * MINUTE_MS
_METER_MS = 10_000
_WATCHED_MS = 60 * MINUTE_MS
_ALLOWED_COST_SHARE = 0.02
# A meter's error, and what nobody would notice in a week: in kWh at a car's departures, or in K·h.
_NOISE_KW = 0.1
_UNNOTICED = 0.5
# A state of charge in whole per cents says 80 % at 79.5 %, and only the car knows better. This is a week of that.
_ROUNDED_KWH = 7 * 0.005 * 60
_TARIFFS = (
    {"00:00": "0.16 /kWh", "06:00": "0.30 /kWh", "17:00": "0.42 /kWh", "21:00": "0.30 /kWh"},
    {"00:00": "0.24 /kWh", "07:00": "0.32 /kWh", "22:00": "0.24 /kWh"},
    {"00:00": "0.30 /kWh"},
)
_SHOWERS = {"daily": {"00:00": "0 kW", "07:00": "4 kW", "07:30": "0 kW", "20:00": "3 kW", "20:30": "0 kW"}}

Keys = dict[str, Any]


def _battery(dice: random.Random) -> Keys:
    power = f"{dice.choice((3, 5))} kW"
    keys = {"type": "storage", "capacity": f"{dice.choice((6, 10))} kWh", "initial": "30 %", "min_level": "5 %"}
    keys |= {"max_charge": power, "max_discharge": power, "charge_efficiency": "95 %", "discharge_efficiency": "95 %"}
    return keys | dice.choice(({}, {"own_control": "self_consumption"}))


def _flexible_loads(dice: random.Random) -> Keys:
    car = {"type": "ev", "capacity": "60 kWh", "initial": "55 %", "target": "80 %", "max_charge": "7.4 kW"}
    room = {"type": "thermal_load", "heat_capacity": "10 kWh/K", "conductance": "0.18 kW/K", "cop": 3.5}
    room |= {"max_power": "2.5 kW", "ambient": {"simulate": "temperature", "mean": "4 °C"}, "initial": "20.5 °C"}
    tank = {"type": "thermal_load", "heat_capacity": "0.3 kWh/K", "conductance": "2 W/K", "max_power": "2 kW"}
    tank |= {"ambient": "18 °C", "draw": _SHOWERS, "initial": "55 °C"}
    pump = {"type": "deferrable_load", "energy": "4 kWh", "max_power": "1.5 kW"}
    loads = {
        "car": car | {"window": {"from": "18:00", "to": "07:00"}},
        "room": room | {"min_temperature": "20 °C", "max_temperature": "22.5 °C"},
        "tank": tank | {"min_temperature": "45 °C", "max_temperature": "65 °C"},
        "pump": pump | {"window": {"from": "20:00", "to": "06:00"}},
    }
    return {name: loads[name] for name in dice.sample(sorted(loads), dice.randint(0, 2))}


def draw_home(dice: random.Random, days: float) -> Keys:
    """Its import limit leaves room for everything but the batteries."""
    start, loads = dice.choice(_STARTS), _flexible_loads(dice)
    rated_kw = sum(float((keys.get("max_power") or keys["max_charge"]).split()[0]) for keys in loads.values())
    tariff = {"buy": {"daily": dice.choice(_TARIFFS)}, "sell": "0.07 /kWh"}
    devices: Keys = {
        "house": {"type": "load", "power": {"simulate": "household", "mean": f"{dice.uniform(0.4, 0.7):.2f} kW"}},
        "roof": {"type": "renewable", "max_power": "6 kW", "available": {"simulate": "sun", "peak": "6 kW"}},
        "battery": _battery(dice),
        **({"second": _battery(dice)} if dice.random() < 0.25 else {}),
        **loads,
        "grid": {"type": "grid", "max_import": f"{rated_kw + 4} kW", **tariff},
    }
    if dice.random() < 0.5:
        # Beside a meter that the site file names, the house has none of its own and is derived.
        devices["grid"]["readings"] = {"power": {"topic": "meter/power", "unit": "W", "positive": "import"}}
    sensors = {"cadence": {"grid": {"every": "10 s"}}}
    sensors |= dice.choice(({}, {"power_noise": "1 %", "power_step": "1 W", "level_step": "1 %"}))
    return {
        "name": "home",
        # The default policy where a fast solver applies. Elsewhere it would take three times as long.
        "control": {"period": "1 h", "policy": "ce" if loads or "second" in devices else "robust"},
        "window": {"from": start.isoformat(), "to": (start + timedelta(days)).isoformat()},
        "plant": {"seed": dice.randrange(1000), "sensors": sensors},
        "devices": devices,
    }


def draw_fault(dice: random.Random, home: Keys) -> Keys:
    """It begins within the first two days, and lasts for some hours or to the end."""
    devices = home["devices"]
    name = dice.choice([name for name in devices if name != "house" or "readings" not in devices["grid"]])
    kind = devices[name]["type"]
    choices: list[Keys] = [{"kind": "frozen", "reading": "power_kw"}, {"kind": "frozen"}, {"kind": "lost"}]
    if kind not in ("load", "grid"):
        choices += [{"kind": "offline"}, {"kind": "stuck"}, {"kind": "stuck", "power": "0 kW"}]
    if kind not in ("load", "grid", "renewable"):
        full = {"kind": "stuck", "power": devices[name].get("max_charge") or devices[name]["max_power"]}
        choices += [{"kind": "ignored_command"}, full, {"kind": "restart", "duration": "2 min"}]
    choices += {
        "storage": [
            {"kind": "no_charge"},
            {"kind": "no_discharge", "level": "60 %"},
            {"kind": "frozen", "reading": "level_pct"},
        ],
        "thermal_load": [{"kind": "frozen", "reading": reading} for reading in ("temperature_c", "ambient_c")],
        "ev": [{"kind": "frozen", "reading": reading} for reading in ("level_pct", "plugged")],
        "renewable": [{"kind": "asleep"}, {"kind": "frozen", "reading": "available_kw"}],
        "grid": [{"kind": "frozen", "reading": "power_kw", "value": value} for value in (-0.3, 0.3)],
    }.get(kind, [])
    onset = datetime.fromisoformat(home["window"]["from"]) + timedelta(minutes=dice.randrange(60, 48 * 60))
    return {"device": name, "at": onset.isoformat(), "duration": dice.choice(("9 h", "7 d"))} | dice.choice(choices)


@dataclass
class Week:
    cost: float
    breach_kwh: float
    shortfalls: dict[tuple[str, str, str], float]
    # The kind and the device of every fault that was raised.
    faults: set[tuple[str, str]] = field(default_factory=set)
    # Minutes in which a breach was over five minutes old, and a device that obeyed a command added to it.
    minutes_added_to_breach: float = 0.0

    def less_comfortable_than(self, other: "Week") -> dict[tuple[str, str, str], float]:
        """By how much, for each shortfall in which it is noticeably so."""
        more = {key: amount - other.shortfalls.get(key, 0.0) for key, amount in self.shortfalls.items()}
        allowed = {key: _UNNOTICED + _ALLOWED_COST_SHARE * other.shortfalls.get(key, 0.0) for key in more}
        allowed["car", "deadline", "kWh"] = allowed.get(("car", "deadline", "kWh"), 0.0) + _ROUNDED_KWH
        return {key: round(amount, 2) for key, amount in more.items() if amount > allowed[key]}

    @property
    def false_faults(self) -> set[tuple[str, str]]:
        """In a week without misbehaviour. The house alone may truly pass the limit while the batteries are empty."""
        is_true = self.breach_kwh > 0 and not self.minutes_added_to_breach
        return self.faults - {("limit_passed", "grid")} if is_true else self.faults

    def extra_cost_share(self, other: "Week") -> float:
        return (self.cost - other.cost) / abs(other.cost)


def _week_of(plant: Plant) -> Week:
    return Week(plant.books.cost, plant.books.breach_kwh, dict(plant.books.shortfalls))


def _choose_step(plant: Plant, onset_ms: int, is_breached: bool) -> None:
    """The series change every five minutes. A derived house shows that only on the grid's meter, 10 s later."""
    off_beat_ms = (plant.time_ms - plant.start_ms) % _LONG_STEP_MS
    if plant.site.connections and not off_beat_ms:
        plant.step_ms = _METER_MS
    elif is_breached or -_LONG_STEP_MS <= plant.time_ms - onset_ms < _WATCHED_MS:
        plant.step_ms = MINUTE_MS - off_beat_ms % MINUTE_MS
    else:
        plant.step_ms = _LONG_STEP_MS - off_beat_ms


def released(site: Site, onset_ms: int) -> Week:
    plant = Plant(site)
    while not plant.finished:
        _choose_step(plant, onset_ms, is_breached=False)
        plant.advance()
    return _week_of(plant)


def controlled(site: Site, onset_ms: int) -> Week:
    loop = ClosedLoop(site, site.control.policy)
    plant, faults, breached_ms, added_ms = loop.plant, set(), 0, 0
    while not plant.finished:
        _choose_step(plant, onset_ms, breached_ms > 0)
        commands = loop.step()
        faults |= {(str(fault.kind), fault.device) for fault in loop.cycle.decision.situation.faults}
        is_breached = -plant.equipment["grid"].power_kw > site.devices["grid"].max_import_kw + _NOISE_KW
        # No controller can answer within a step, so a breach's first one counts as at most a minute.
        breached_ms = breached_ms + min(plant.step_ms, MINUTE_MS) if is_breached else 0
        taken_kw = (min(c.power_kw or 0.0, plant.equipment[name].power_kw) for name, c in commands.items())
        added_ms += plant.step_ms if breached_ms > _GRACE_MS and max(taken_kw) > _NOISE_KW else 0
    week = _week_of(plant)
    week.faults, week.minutes_added_to_breach = faults, added_ms / MINUTE_MS
    return week


@dataclass
class Verdict:
    fault: Keys
    extra_cost_share: float
    is_harmful: bool
    problems: list[str]


def judge(seed: int, days: float = 7) -> Verdict:
    dice = random.Random(seed)
    home = draw_home(dice, days)
    fault = draw_fault(dice, home)
    faulty = realise(make_site(home | {"plant": home["plant"] | {"faults": [fault]}}))
    onset_ms = faulty.simulation.faults[0].at_ms
    week, left_alone = controlled(faulty, onset_ms), released(faulty, onset_ms)
    sound = controlled(realise(make_site(home)), onset_ms)
    is_harmful = bool(
        week.extra_cost_share(sound) > _ALLOWED_COST_SHARE
        or week.less_comfortable_than(sound)
        or week.breach_kwh > sound.breach_kwh + _UNNOTICED
    )
    extra, discomfort = week.extra_cost_share(left_alone), week.less_comfortable_than(left_alone)
    problems = {
        f"commands added to a breach for {week.minutes_added_to_breach} min": week.minutes_added_to_breach,
        f"{extra:.1%} dearer than released ({sound.extra_cost_share(left_alone):.1%} without the fault)": (
            extra > _ALLOWED_COST_SHARE
        ),
        f"less comfortable than released: {discomfort}": discomfort,
        f"no fault names it: {week.faults}": is_harmful and fault["device"] not in {name for _, name in week.faults},
        f"faults without misbehaviour: {sound.false_faults}": sound.false_faults,
    }
    return Verdict(fault, extra, is_harmful, [problem for problem, holds in problems.items() if holds])


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--first", type=int, default=1000, help="The first seed.")
    parser.add_argument("--count", type=int, default=40)
    parser.add_argument("--seeds", type=int, nargs="+", help="In place of --first and --count.")
    parser.add_argument("--days", type=float, default=7)
    asked = parser.parse_args()
    logging.disable(logging.WARNING)
    verdicts = []
    for seed in asked.seeds or range(asked.first, asked.first + asked.count):
        verdicts.append(verdict := judge(seed, asked.days))
        fault = " ".join(map(str, verdict.fault.values()))
        print(f"{seed}: {fault}: {verdict.extra_cost_share:+.1%}", *verdict.problems, sep="; ", flush=True)
    print(f"{sum(verdict.is_harmful for verdict in verdicts)} of {len(verdicts)} were harmful")
    finish(report("homes with a problem", sum(bool(verdict.problems) for verdict in verdicts), 0))


if __name__ == "__main__":
    main()
