"""What every device's settings have in common."""

import math
from collections.abc import Mapping
from dataclasses import dataclass
from typing import Annotated, Any, ClassVar, Literal, get_args

from controller.fields import Duration, Efficiency, Name, Settings, quantity
from controller.site.simulated import DrawnSeries, Simulated
from controller.text import suggest
from controller.timeseries import units
from controller.timeseries.calendar import DailyWindow
from controller.timeseries.series import Constant, Daily, Recorded, Series

# Equipment overshoots its rating a little; twice the rating is a wrong unit or a glitch.
_OVERSHOOT = 2.0
# Ten gigawatts: no site's reading, whatever its ratings.
_LARGEST_KW = 1e7
# The readings that are true or false.
FLAGS = ("plugged", "alarm", "present", "dimmed")
_RANGES = {
    "level_pct": (0.0, 100.0),
    "temperature_c": (-90.0, 200.0),
    "ambient_c": (-90.0, 200.0),
    "regime": (0.0, 100.0),
    # A management system may allow more than the inverter can do.
    "max_charge_kw": (0.0, _LARGEST_KW),
    "max_discharge_kw": (0.0, _LARGEST_KW),
    **dict.fromkeys(FLAGS, (0.0, 1.0)),
}

DrawnAs = Literal["load", "flexible_load", "renewable", "generator", "storage", "ev", "grid", "link"]

SPEC_TYPES: dict[str, type["Spec"]] = {}


@dataclass(frozen=True)
class Measure:
    """A series that is learnt from a reading, and the values that are physically possible for it."""

    reading: str
    lowest: float = -math.inf
    highest: float = math.inf
    # Whether a series that has never been negative can be trusted to stay so.
    keeps_sign: bool = False
    # What it adds to the site's net load: 1 for a load, -1 for generation, 0 if it is not a power.
    load_sign: float = 0.0
    # Whether control goes on well without the reading.
    is_optional: bool = False
    # Whether a value speaks of the time since the last one, and not of the present.
    looks_back: bool = False


class Outage(Settings):
    """A failure to plan for: it starts after the present period."""

    probability: Efficiency
    duration_ms: Duration


class Spec(Settings):
    """A device's settings. Subclassing with a `type_name` adds that type to the site file."""

    type_name: ClassVar[str]
    # What the page and the reports show it as.
    drawn_as: ClassVar[DrawnAs] = "flexible_load"
    # Whether the device takes commands.
    commanded: ClassVar[bool] = True
    # The overrides that it takes, beside the pause that any commanded device does.
    override_actions: ClassVar[tuple[str, ...]] = ()
    # Readings that it publishes beside `power_kw` and those of its measures.
    readings: ClassVar[tuple[str, ...]] = ()
    # Fields that the daemon takes from readings, but that a replay needs from the file.
    replay_needs: ClassVar[tuple[str, ...]] = ()
    # The series to which its `forecast` key applies.
    forecast_of: ClassVar[tuple[str, ...]] = ()
    # The fields that name the net at each of its terminals.
    net_fields: ClassVar[tuple[str, ...]] = ("net",)
    # Readings that it can do without, because they can be estimated from its metered power.
    countable_readings: ClassVar[tuple[str, ...]] = ()
    # Whether it takes up any mismatch on its net, as a grid does.
    absorbs_mismatch: ClassVar[bool] = False
    # Whether it gives power on request, which is no part of the net load.
    supplies_on_demand: ClassVar[bool] = False
    # Whether, once released, its equipment does by itself what the policy `rule` would command.
    runs_rule_when_released: ClassVar[bool] = False
    # Whether, once released, it may take its rated power at any time.
    takes_rating_when_released: ClassVar[bool] = False
    # Whether its equipment may stop answering at dusk.
    sleeps_at_night: ClassVar[bool] = False

    net: Name = "main"
    square_cost: Annotated[float, quantity(units.SQUARE_COST)] = 0.0

    @classmethod
    def __pydantic_init_subclass__(cls, **kwargs: Any) -> None:
        if cls.drawn_as not in get_args(DrawnAs):
            raise TypeError(f"{cls.__name__}.drawn_as is {cls.drawn_as!r}. {suggest(cls.drawn_as, get_args(DrawnAs))}")
        if "type_name" in vars(cls):
            SPEC_TYPES[cls.type_name] = cls

    @property
    def nets(self) -> tuple[str, ...]:
        """The net at each terminal."""
        return (self.net,)

    @property
    def is_branch(self) -> bool:
        """Whether it joins two nets."""
        return len(self.net_fields) > 1

    @property
    def power_range_kw(self) -> tuple[float, float]:
        """The physical limits on power into the first terminal."""
        return -math.inf, math.inf

    @property
    def measures(self) -> Mapping[str, Measure]:
        """The series, by field, that a meter shows. A simulated price is one, since it is known only as it arrives."""
        return {
            field: Measure(field)
            for field, series in self.series.items()
            if isinstance(series, Simulated | DrawnSeries)
        }

    @property
    def all_readings(self) -> tuple[str, ...]:
        return tuple(dict.fromkeys(("power_kw", *self.readings, *(m.reading for m in self.measures.values()))))

    def reading_range(self, reading: str) -> tuple[float, float]:
        """The values that are plausible for one of its readings."""
        largest_kw = min(_OVERSHOOT * max(map(abs, self.power_range_kw)), _LARGEST_KW)
        largest_kw = _LARGEST_KW if reading.endswith("_per_kwh") else largest_kw
        return _RANGES.get(reading, (-largest_kw, largest_kw))

    @property
    def series(self) -> dict[str, Series]:
        """What really happens, by field. Someone's forecast of it is not among these."""
        # Every cycle asks many times, and `isinstance` with an abstract class is several times slower.
        return {
            name: value for name, value in vars(self).items() if Series in type(value).__mro__ and name != "forecast"
        }

    def outside_forecast(self, field: str) -> Series | None:
        """The `forecast` that the site file gives for one of its series."""
        return getattr(self, "forecast", None) if field in self.forecast_of else None

    @property
    def uncertain(self) -> dict[str, Measure]:
        """The measures whose future is unknown, and so is forecast."""
        return {n: m for n, m in self.measures.items() if not isinstance(getattr(self, n), Constant | Daily)}

    @property
    def can_supply(self) -> bool:
        return self.power_range_kw[0] < 0

    @property
    def stated_limits_kw(self) -> tuple[float, ...]:
        """Every limit on its power that the site file states, physical or not."""
        return self.power_range_kw

    @property
    def usually_consumes(self) -> bool:
        """Whether a positive power from its meter can be taken to mean consumption."""
        return self.power_range_kw[0] >= 0

    @property
    def is_on_off(self) -> bool:
        """Whether it takes either its full power or none."""
        return bool(getattr(self, "on_off", False))

    @property
    def is_controllable(self) -> bool:
        """Whether commands can change its power, with the keys that it has."""
        return self.commanded

    @property
    def curtailable_kw(self) -> float:
        """The most free generation that a command can make it give up."""
        return 0.0

    @property
    def control_when_released(self) -> str | None:
        """A store's `own_control`. None if that is unknown."""
        return None

    @property
    def has_demand_charge(self) -> bool:
        return False

    @property
    def included_devices(self) -> tuple[str, ...]:
        """The other devices that its meter also measures."""
        return ()

    @property
    def daily_windows(self) -> list[DailyWindow]:
        return [value for _, value in self if isinstance(value, DailyWindow)]

    @property
    def step_ms(self) -> int:
        """The resolution at which its windows and daily tables change, or 0 if any will do."""
        return math.gcd(
            *(series.step_ms for series in self.series.values() if isinstance(series, Daily)),
            *(s.fee.step_ms for s in self.series.values() if isinstance(s, Recorded) and s.fee is not None),
            *(edge_ms for window in self.daily_windows for edge_ms in (window.from_ms, window.to_ms)),
        )


class Fallible(Spec):
    """A device whose outage can be planned for."""

    outage: Outage | None = None


class Switched(Spec):
    """A device that must stay on, or off, for a while once it has switched."""

    min_on_time_ms: Duration = 0
    min_off_time_ms: Duration = 0
