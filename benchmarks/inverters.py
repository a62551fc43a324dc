"""Each preset that commands a battery, against its simulator: a day's saving, and what a kill leaves behind.

Arguments choose `day` or `kill`, and systems.
"""

import asyncio
import sys
import tempfile
from dataclasses import replace
from pathlib import Path

import yaml

from benchmarks.setting import finish
from controller.site.connections.presets import load_preset
from plant_sim.backtest.loop import backtest
from plant_sim.backtest.results import Result
from tests.inverters import commanding_models, dark_home, drawn, kill_under, live_through, write_connected
from tests.processes import BrokerProcess

_SITE = Path(__file__).parent / "sites" / "hybrid_home.yaml"
_LEAST_SHARE = 0.9
# 100,000 writes over ten years.
_FLASH_WRITES_A_DAY = 27
# What is left at midnight could be bought then for this.
_LEFTOVER_PER_KWH = 0.12


def _cost(result: Result) -> float:
    return result.cost_per_day - _LEFTOVER_PER_KWH * result.final_energy_kwh["battery"]


def day(folder: Path, system: str, model: str) -> bool:
    site = drawn(write_connected(folder, yaml.safe_load(_SITE.read_text()), system, model))
    any_power = site.devices["battery"].model_copy(update={"own_control": None})
    ideal = replace(site, connections={}, devices={**site.devices, "battery": any_power})
    rule, tested, best = (backtest(*run) for run in ((ideal, "rule"), (site, "robust"), (ideal, "robust")))
    live, family = asyncio.run(live_through(site))
    share, of_best = ((_cost(rule) - _cost(live)) / (_cost(rule) - _cost(other)) for other in (tested, best))
    writes, flash = (family.writes.total(), family.most_flash_writes) if family else ("-", 0)
    met = share >= _LEAST_SHARE and flash <= _FLASH_WRITES_A_DAY and not live.misses_more_than(rule)
    print(
        f"{system} {model}: saves {_cost(rule) - _cost(live):.3f}, {share:.1%} of the backtest's and {of_best:.1%} of "
        f"ideal equipment's; {writes} writes, at most {flash} to a setting in flash; "
        f"{live.fallback_periods} fallback periods {'ok' if met else 'MISSED'}",
        flush=True,
    )
    return met


def kill(folder: Path, system: str, model: str) -> bool:
    if load_preset(system).link != "modbus":
        return True
    site_file = write_connected(folder, dark_home(), system, model)
    site = drawn(site_file)
    timeout_ms = site.bindings("modbus")["battery"].settings.keys.command.timeout_ms
    actions = ["charge", "hold", *(["discharge"] if site.devices["battery"].may_export else [])]
    broker = BrokerProcess(folder)
    broker.start()
    try:
        outcomes = asyncio.run(kill_under(site_file, broker, actions))
    finally:
        broker.kill()
    in_time = not timeout_ms or all(own_s and 1000 * own_s <= timeout_ms for own_s, _ in outcomes.values())
    met = in_time and all(restored for _, restored in outcomes.values())
    each = "; ".join(
        f"{action}: {f'own after {own_s:g} s' if own_s else 'stays'}, {'restored' if restored else 'NOT restored'}"
        for action, (own_s, restored) in outcomes.items()
    )
    timer = f"a timer of {timeout_ms / 1000:g} s" if timeout_ms else "no timer"
    print(f"{system} {model}, {timer}: {each} {'ok' if met else 'MISSED'}", flush=True)
    return met


def main() -> None:
    cases = [case for case in (day, kill) if case.__name__ in sys.argv[1:]] or [day, kill]
    models = [pair for pair in commanding_models() if pair[0] in sys.argv[1:]] or commanding_models()
    met = []
    for case in cases:
        for system, model in models:
            with tempfile.TemporaryDirectory() as folder:
                met.append(case(Path(folder), system, model))
    finish(*met)


if __name__ == "__main__":
    main()
