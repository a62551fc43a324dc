"""What the plant asks of every piece of equipment."""

import math
from abc import ABC, abstractmethod
from collections.abc import Iterable
from dataclasses import dataclass
from enum import IntEnum
from typing import Any, Generic

from typing_extensions import TypeVar

from controller.site.site import Site
from controller.site.spec import Spec, Switched
from plant_sim.plant.books import Books
from plant_sim.plant.faults import Faults
from plant_sim.plant.interval import Interval

S = TypeVar("S", bound=Spec, default=Any)

_EQUIPMENT: dict[type[Spec], type["Equipment"]] = {}


class Rank(IntEnum):
    """The order in which equipment absorbs an imbalance. Only the last applies to a commanded device."""

    OWN_STORE = 0
    GRID = 1
    OWN_SUPPLY = 2
    POSTPONE = 3
    SHED = 4
    OVERLOAD = 5
    # Without a grid, something has to hold the voltage whatever it was told.
    OVERRIDE = 6


@dataclass(frozen=True)
class Give:
    """At `rank` the power may move anywhere within the range. Within a rank, the lowest `order` goes first."""

    rank: Rank
    lowest_kw: float
    highest_kw: float
    order: float = 0.0


@dataclass(frozen=True)
class Stance:
    """The power that equipment takes if nothing pushes it, and how it gives way.

    `jump` is the stance that it takes at `jump_rank`, if it can only start or stop as a whole.
    """

    power_kw: float
    gives: tuple[Give, ...] = ()
    jump: "Stance | None" = None
    jump_rank: Rank = Rank.POSTPONE
    jump_order: float = 0.0


class Equipment(ABC, Generic[S]):
    """A device's physics. Subclassing with `spec=` makes it the plant's version of that type."""

    def __init_subclass__(cls, spec: type[Spec] | None = None, **kwargs: Any) -> None:
        super().__init_subclass__(**kwargs)
        if spec is not None:
            _EQUIPMENT[spec] = cls

    def __init__(self, name: str, spec: S, site: Site) -> None:
        self.name = name
        self.spec = spec
        self.site = site
        # The mean over the last step.
        self.power_kw = 0.0
        # The share of its ratings that a fault leaves it, or None if no such fault can befall it.
        self.derating: float | None = None
        # What it holds, if it stores energy.
        self.level_kwh: float | None = getattr(spec, "initial_kwh", None)

    @property
    def phases_in_use(self) -> int:
        """How many phases carry its power, or 0 for all."""
        return 0

    @property
    def first_phase(self) -> int:
        return 1

    def readings(self, time_ms: int) -> dict[str, float]:
        """What its meters show as a step begins."""
        measured = {m.reading: getattr(self.spec, field).at(time_ms) for field, m in self.spec.measures.items()}
        return {"power_kw": self.power_kw, **measured}

    def suffer(self, faults: Faults, step: Interval) -> None:
        """Take on the faults that only its own type can have, as a step begins."""
        return

    @abstractmethod
    def stance(self, step: Interval, command_kw: float | None) -> Stance:
        """What it does in this step, within its limits whatever the command. None leaves it to its own rule."""

    def turns_ms(self, step: Interval, command_kw: float | None) -> Iterable[int]:
        """The times at which it changes by itself under that command. The step is cut at those within it."""
        return ()

    def advance(self, step: Interval, books: Books) -> None:
        """Live through the step at `self.power_kw`."""
        return

    def marginal_price(self, step: Interval) -> float | None:
        """The price of the last kWh that it traded in the step, if it traded any."""
        return None


class Contactor:
    """Holds a device on or off for its minimum time."""

    def __init__(self, spec: Switched, on: bool) -> None:
        self._spec = spec
        self.on = on
        self._free_ms = -math.inf

    def allows(self, on: bool, step: Interval) -> bool:
        return on == self.on or step.start_ms >= self._free_ms

    def follow(self, on: bool, step: Interval) -> bool:
        """Note the state in this step. True if that was a start."""
        if on == self.on:
            return False
        self.on = on
        self._free_ms = step.start_ms + (self._spec.min_on_time_ms if on else self._spec.min_off_time_ms)
        return on


def within(value: float, lowest: float, highest: float) -> float:
    return max(lowest, min(value, highest))


def yielding(power_kw: float, command_kw: float | None, own_rank: Rank, lowest_kw: float = 0.0) -> Stance:
    """A load that backs off to `lowest_kw`: at `own_rank` by its own rule, and last of all when commanded."""
    return Stance(power_kw, (Give(own_rank if command_kw is None else Rank.OVERRIDE, lowest_kw, power_kw, order=2),))


def equipment_for(name: str, spec: Spec, site: Site) -> Equipment:
    if type(spec) not in _EQUIPMENT:
        raise site.device_error(
            name, "type", f"the plant cannot simulate {spec.type_name!r}. Subclass Equipment for it"
        )
    return _EQUIPMENT[type(spec)](name, spec, site)
