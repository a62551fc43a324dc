"""A package outside the repository, installed as pip would leave it. Most of its code is the manual's."""

import re
from pathlib import Path

_MANUAL = (Path(__file__).parents[1] / "docs/python-api.md").read_text()
# By the heading above each.
EXAMPLES = dict(re.findall(r"^## ([^\n]+)\n(?:(?!^## ).)*?```python\n(.*?)```", _MANUAL, re.S | re.M))

FLYWHEEL = """
from controller.api import Device, Offer, Power, Step, Store, Tier
from plant_sim.api import Equipment, Stance


class FlywheelSpec(Store):
    type_name = "flywheel"

    max_power_kw: Power

    @property
    def power_range_kw(self):
        return -self.max_power_kw, self.max_power_kw

    def reach_kw(self, level_kwh, hours):
        most_kw = self.max_power_kw
        return max(-level_kwh / hours, -most_kw), min((self.capacity_kwh - level_kwh) / hours, most_kw)


class Flywheel(Device, spec=FlywheelSpec):
    needs = ("level_pct",)
    verbs = ("charging at", "discharging at")

    def opening_state(self):
        return {"level_kwh": self.spec.initial_kwh or 0.0}

    def observe(self, moment, elapsed_ms):
        if "level_pct" in moment.values:
            self.state["level_kwh"] = moment.values["level_pct"] / 100 * self.spec.capacity_kwh
        return False

    def build(self, frame):
        power, level = frame.variable(*self.spec.power_range_kw), frame.variable(0.0, self.spec.capacity_kwh)
        before = frame.previous(level, lambda outlook: self.start(outlook, "level_kwh"))
        frame.require(level == before + frame.period_h * power)
        frame.trace(self.name, "energy_kwh", level)
        return power

    def offer(self, moment):
        lowest_kw, highest_kw = self.spec.reach_kw(self.state["level_kwh"], moment.hold_h)
        power_kw = min(max(moment.planned["power_kw"] if moment.planned else 0.0, lowest_kw), highest_kw)
        return Offer(power_kw, more=(Step(highest_kw, Tier.SPARE),), less=(Step(lowest_kw, Tier.SPARE),))


class SimulatedFlywheel(Equipment, spec=FlywheelSpec):
    def readings(self, time_ms):
        return {"power_kw": self.power_kw, "level_pct": 100 * self.level_kwh / self.spec.capacity_kwh}

    def stance(self, step, command_kw):
        lowest_kw, highest_kw = self.spec.reach_kw(self.level_kwh, step.hours)
        return Stance(min(max(command_kw or 0.0, lowest_kw), highest_kw))

    def advance(self, step, books):
        self.level_kwh += self.power_kw * step.hours
"""


def install(folder, devices=True):
    """Put `folder` on the path to use it. Device types cannot be taken back, so load those only in another process."""
    modules = {"__init__": "", "policies": EXAMPLES["Add a policy"], "forecasters": EXAMPLES["Add a forecaster"]}
    entries = "[gridhelm.policies]\nbelow_average = my_lab.policies\nabsent = my_lab.absent\nmisnamed = my_lab\n"
    entries += "[gridhelm.forecasters]\nsame_time = my_lab.forecasters\n"
    if devices:
        modules |= {"electrolyser": EXAMPLES["Add a device type"], "flywheel": FLYWHEEL}
        entries += "[gridhelm.devices]\nelectrolyser = my_lab.electrolyser\nflywheel = my_lab.flywheel\n"
    (folder / "my_lab").mkdir(parents=True)
    for name, code in modules.items():
        (folder / "my_lab" / f"{name}.py").write_text(code)
    (metadata := folder / "my_lab-1.dist-info").mkdir()
    (metadata / "METADATA").write_text("Metadata-Version: 2.1\nName: my_lab\nVersion: 1\n")
    (metadata / "entry_points.txt").write_text(entries)
    return folder
