"""The picture of where the power flows: what each kind of device gives or takes, as measured."""

from collections.abc import Iterator
from dataclasses import dataclass
from typing import ClassVar

from controller.status.status import Status

# The upper row, and then the lower. Any other device on one net is part of the house.
_ROWS = (("renewable", "grid", "generator"), ("storage", "house", "ev"))
_LABELS = {
    "renewable": "Sun",
    "grid": "Grid",
    "generator": "Generator",
    "storage": "Battery",
    "house": "House",
    "ev": "Car",
}
# The words for giving power, and for taking it.
_WAYS = {"grid": ("buying", "selling"), "storage": ("giving", "charging"), "ev": ("giving", "charging")}
# Less than this is a meter's noise, or a device's standby.
_STILL_KW = 0.03
_ROWS_Y = 72, 208


@dataclass(frozen=True)
class Node:
    WIDTH: ClassVar[int] = 360
    HEIGHT: ClassVar[int] = 280

    kind: str
    icon: str
    label: str
    x: float
    y: float
    # Into the devices. None if one of them has no reading, and nothing is expected of it either.
    power_kw: float | None
    # Whether part of it is what was expected, for want of a meter.
    is_estimate: bool
    level_pct: float | None

    @property
    def direction(self) -> int:
        """1 while it takes power, and -1 while it gives."""
        if self.power_kw is None or abs(self.power_kw) < _STILL_KW:
            return 0
        return 1 if self.power_kw > 0 else -1

    @property
    def way(self) -> str:
        return _WAYS[self.kind][self.direction > 0] if self.direction and self.kind in _WAYS else ""

    @property
    def figure(self) -> str:
        if self.power_kw is None:
            return "no reading"
        size_kw = abs(self.power_kw) if self.direction else 0.0
        digits = 0 if size_kw >= 100 else 2 if 0 < size_kw < 1 else 1
        return f"{'≈ ' if self.is_estimate else ''}{size_kw:,.{digits}f} kW"


def nodes(status: Status) -> Iterator[Node]:
    members: dict[str, list[str]] = {}
    for name, spec in status.site.devices.items():
        if len(spec.nets) == 1:
            members.setdefault(spec.drawn_as if spec.drawn_as in _LABELS else "house", []).append(name)
    for kinds, y in zip(_ROWS, _ROWS_Y, strict=True):
        present = [kind for kind in kinds if kind in members]
        for place, kind in enumerate(present):
            yield _node(status, kind, members[kind], Node.WIDTH * (place + 0.5) / len(present), y)


def _node(status: Status, kind: str, names: list[str], x: float, y: float) -> Node:
    # A shadow run's expected powers are those of its simulated devices.
    expected_kw = status.decision.powers_kw if status.decision and not status.shadow else {}
    readings = {name: status.measured(name) for name in names}
    powers_kw = [readings[name].get("power_kw", expected_kw.get(name)) for name in names]
    known_kw = [power_kw for power_kw in powers_kw if power_kw is not None]
    stores = [
        (spec.capacity_kwh, readings[name]["level_pct"])
        for name in names
        if (spec := status.site.stores.get(name)) and "level_pct" in readings[name]
    ]
    is_windy = kind == "renewable" and all(_speaks_of_wind(name) for name in names)
    is_works = status.site.has_demand_charge or any(s.drawn_as == "generator" for s in status.site.devices.values())
    labels = _LABELS | ({"house": "Load"} if is_works else {})
    return Node(
        kind,
        "wind" if is_windy else kind,
        "Wind" if is_windy else labels[kind],
        x,
        y,
        sum(known_kw) if known_kw else None,
        is_estimate=any("power_kw" not in fresh for fresh in readings.values()),
        level_pct=sum(kwh * pct for kwh, pct in stores) / sum(kwh for kwh, _ in stores) if stores else None,
    )


def _speaks_of_wind(name: str) -> bool:
    """A site file does not say what drives a renewable, so its name has to."""
    return "wind" in name.lower() or "turbine" in name.lower()
