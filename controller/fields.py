"""The building blocks of the schema: frozen settings, and fields that carry units."""

import re
from collections.abc import Callable
from dataclasses import dataclass, field
from datetime import date
from pathlib import Path
from typing import Annotated, Any, TypeVar
from zoneinfo import ZoneInfo

from pydantic import AfterValidator, BaseModel, BeforeValidator, ConfigDict, PlainValidator, ValidationInfo

from controller.text import suggest
from controller.timeseries import units
from controller.timeseries.calendar import HOUR_MS, DailyWindow, parse_instant, parse_time_of_day

T = TypeVar("T")

_UNIT_SUFFIX = re.compile(
    r"_(rad_per_s|nms|nm|kg_per_kwh|kw_per_h|kwh_per_k|kw_per_k|per_kwh|per_kw|per_kg|per_h|kwh|kw|ms|c|v|a|ohm)$"
)


def site_key(field_name: str) -> str:
    """The site file's key for a field: its name without the unit, which the value carries there."""
    return _UNIT_SUFFIX.sub("", field_name)


class WrongKeyError(ValueError):
    """A problem that belongs to one key inside the settings being checked."""

    def __init__(self, key: str, problem: str) -> None:
        super().__init__(problem)
        self.key = key


def blame(key: str, parse: Callable[..., T], *arguments: object) -> T:
    """Call `parse`, and blame `key` if it fails."""
    try:
        return parse(*arguments)
    except WrongKeyError as error:
        raise WrongKeyError(f"{key}.{error.key}", str(error)) from None
    except ValueError as error:
        raise WrongKeyError(key, str(error)) from None


@dataclass(frozen=True)
class Context:
    """What a value needs from the rest of the file in order to be read."""

    folder: Path
    zone: ZoneInfo
    # The data files that are open, by path and sheet, so that each is parsed once for all its columns.
    tables: dict[object, Any] = field(default_factory=dict)
    currency: str = field(default="", kw_only=True)
    holidays: frozenset[date] = field(default=frozenset(), kw_only=True)


def context_of(info: ValidationInfo) -> Context:
    assert isinstance(info.context, Context)
    return info.context


class Settings(BaseModel):
    """Frozen settings that refuse unknown keys."""

    model_config = ConfigDict(
        frozen=True,
        alias_generator=site_key,
        arbitrary_types_allowed=True,
        allow_inf_nan=False,
        hide_input_in_errors=True,
    )

    @classmethod
    def __get_pydantic_core_schema__(cls, source: Any, handler: Any) -> Any:
        return BeforeValidator(cls._refuse_unknown_keys).__get_pydantic_core_schema__(source, handler)

    @classmethod
    def _refuse_unknown_keys(cls, data: Any) -> Any:
        if isinstance(data, dict):
            keys = [info.alias or name for name, info in cls.model_fields.items()]
            for key in data:
                if key not in keys:
                    raise WrongKeyError(str(key), f"unknown key. {suggest(str(key), keys)}")
        return data

    def require_order(self, *names: str) -> None:
        """Refuse fields whose values do not ascend. Fields left out are skipped."""
        given = [name for name in names if getattr(self, name) is not None]
        for low, high in zip(given, given[1:], strict=False):
            if getattr(self, low) > getattr(self, high) * (1 + 1e-12):
                raise WrongKeyError(site_key(low), f"it is above {site_key(high)}. Lower it, or raise {site_key(high)}")


def quantity(dimension: units.Dimension, *, signed: bool = False, zero: bool = True) -> PlainValidator:
    """A validator for a number with a unit, not negative unless `signed`."""

    def parse(text: object) -> float:
        value = dimension.parse(text)
        if (value < 0 and not signed) or (value == 0 and not zero):
            raise ValueError(
                f"{text} must be {'zero or more' if zero else 'above zero'}. Write it like {dimension.example}"
            )
        return value

    return PlainValidator(parse)


def _at_most_whole(share: float) -> float:
    if share > 1:
        raise ValueError(f"{share * 100:g} % is above 100 %. Use at most 100 %")
    return share


def _parse_delay_ms(text: object) -> int:
    """A duration that may be nothing."""
    return parse_duration_ms(text) if units.DURATION.parse(text) else 0


def parse_duration_ms(text: object) -> int:
    duration_ms = round(units.DURATION.parse(text) * HOUR_MS)
    if not 0 < duration_ms <= 10_000 * HOUR_MS:
        raise ValueError(f"{text} is not between a millisecond and 10,000 h. Write it like 15 min")
    return duration_ms


def _level_kwh(text: object, info: ValidationInfo) -> float:
    capacity_kwh: float = info.data.get("capacity_kwh", units.LARGEST)
    in_percent = str(text).strip().endswith("%")
    try:
        level_kwh = units.SHARE.parse(text) * capacity_kwh if in_percent else units.ENERGY.parse(text)
    except ValueError as error:
        raise ValueError(f"{error}, or a share such as 50 %") from None
    if not 0 <= level_kwh <= capacity_kwh:
        raise ValueError(f"{text} is outside the capacity. Use 0 % to 100 %")
    return level_kwh


def check_name(name: str) -> str:
    """Names become MQTT topic levels, so they cannot hold what means something there."""
    # Joiners are invisible, but part of emoji and of Persian and Indic spelling.
    printable = re.sub("[\u200c\u200d]", "", name).isprintable()
    if not 0 < len(name) <= 64 or name != name.strip() or not printable or re.search(r"[/+#]", name):
        raise ValueError(f"{name[:70]!r} cannot be a name. Use 1 to 64 printable characters, without / + or #")
    return name


def listed(value: object) -> object:
    """One item may stand without the brackets of a list."""
    return value if isinstance(value, list | tuple) else [value]


Texts = Annotated[tuple[str, ...], BeforeValidator(listed)]
Name = Annotated[str, AfterValidator(check_name)]
Power = Annotated[float, quantity(units.POWER)]
Rating = Annotated[float, quantity(units.POWER, zero=False)]
Energy = Annotated[float, quantity(units.ENERGY, zero=False)]
Share = Annotated[float, quantity(units.SHARE), AfterValidator(_at_most_whole)]
Efficiency = Annotated[float, quantity(units.SHARE, zero=False), AfterValidator(_at_most_whole)]
Leak = Annotated[float, quantity(units.LEAK), AfterValidator(_at_most_whole)]
Cost = Annotated[float, quantity(units.PRICE)]
PowerCost = Annotated[float, quantity(units.POWER_PRICE)]
Temperature = Annotated[float, quantity(units.TEMPERATURE, signed=True)]
Duration = Annotated[int, PlainValidator(parse_duration_ms)]
Delay = Annotated[int, PlainValidator(_parse_delay_ms)]
Level = Annotated[float, PlainValidator(_level_kwh)]
TimeOfDay = Annotated[int, PlainValidator(parse_time_of_day)]
Instant = Annotated[int, PlainValidator(lambda text, info: parse_instant(str(text), context_of(info).zone))]


class WindowKeys(Settings):
    from_ms: TimeOfDay
    to_ms: TimeOfDay


def _daily_window(data: object, info: ValidationInfo) -> DailyWindow:
    keys = WindowKeys.model_validate(data)
    return DailyWindow(keys.from_ms % (24 * HOUR_MS), keys.to_ms, context_of(info).zone, context_of(info).holidays)


Window = Annotated[DailyWindow, PlainValidator(_daily_window)]
