"""The forms in which the site file writes a series."""

from collections.abc import Callable
from typing import Annotated, Any, Literal, TypeVar

import numpy as np
from pydantic import Field, PlainValidator, ValidationInfo

from controller.site import units
from controller.site.calendar import DAY_MS, parse_time_of_day
from controller.site.fields import Context, Settings, TimeOfDay, WrongKeyError, context_of
from controller.site.series import Constant, Daily, DayTable, Recorded, Series, Simulated
from controller.site.table import read_column

Role = Literal["measured", "price", "setting"]
T = TypeVar("T")

_WEEKDAYS = ("mon", "tue", "wed", "thu", "fri", "sat", "sun")
_MONTHS = ("jan", "feb", "mar", "apr", "may", "jun", "jul", "aug", "sep", "oct", "nov", "dec")


class _Exception(Settings):
    days: str | list[str] = "mon-sun"
    months: str | list[str] = "jan-dec"
    daily: dict[str, Any]


class _DailyForm(Settings):
    daily: dict[str, Any]
    exceptions: list[_Exception] = Field([], alias="except")


class _FileForm(Settings):
    file: str
    column: str
    unit: str | None = None
    scale: float = 1.0
    add: str | None = None
    published_ms: TimeOfDay | None = None


class _SimulatedForm(Settings):
    simulate: Literal["household", "sun", "wind", "temperature"]
    mean: str
    seed: int = Field(0, ge=0)


def series_of(dimension: units.Dimension, role: Role) -> PlainValidator:
    """A validator for a series of the given dimension."""
    return PlainValidator(lambda data, info: parse_series(data, info, dimension, role))


def parse_series(data: object, info: ValidationInfo, dimension: units.Dimension, role: Role) -> Series:
    """Only a measured series may be simulated, only a price published, and a setting comes from no file."""
    if not isinstance(data, dict):
        return Constant(dimension.parse(data))
    if "daily" in data:
        return _daily(_DailyForm.model_validate(data), dimension, context_of(info))
    if "file" in data and role != "setting":
        return _recorded(_FileForm.model_validate(data), dimension, role, context_of(info))
    if "simulate" in data and role == "measured":
        form = _SimulatedForm.model_validate(data)
        return Simulated(form.simulate, _at("mean", dimension.parse, form.mean), form.seed)
    forms = [dimension.example, '{daily: {"06:00": ...}}', "{file: F, column: C}", "{simulate: P, mean: M}"]
    allowed = forms[: {"setting": 2, "price": 3, "measured": 4}[role]]
    raise ValueError(f"not a series that fits here. Use one of: {', '.join(allowed)}")


def _at(key: str, parse: Callable[..., T], *arguments: object) -> T:
    """Call `parse`, and blame `key` if it fails."""
    try:
        return parse(*arguments)
    except ValueError as error:
        raise WrongKeyError(key, str(error)) from None


def _daily(form: _DailyForm, dimension: units.Dimension, context: Context) -> Daily:
    tables = [
        DayTable(
            _at(f"except.{index}.daily", _entries, exception.daily, dimension),
            _at(f"except.{index}.days", _members, exception.days, _WEEKDAYS),
            _at(f"except.{index}.months", _members, exception.months, _MONTHS),
        )
        for index, exception in enumerate(form.exceptions)
    ]
    return Daily((*tables, DayTable(_at("daily", _entries, form.daily, dimension))), context.zone)


def _entries(table: dict[str, Any], dimension: units.Dimension) -> tuple[tuple[int, float], ...]:
    entries = {parse_time_of_day(time) % DAY_MS: dimension.parse(value) for time, value in table.items()}
    if not entries or len(entries) < len(table):
        raise ValueError(f'each time of day must appear once. Write it like {{"06:00": {dimension.example}}}')
    return tuple(sorted(entries.items()))


def _members(written: str | list[str], names: tuple[str, ...]) -> frozenset[int]:
    """The positions in `names` that `sat, sun` or `nov-feb` stands for."""
    members: set[int] = set()
    for part in written.split(",") if isinstance(written, str) else written:
        ends = [end.strip().lower() for end in part.split("-", 1)]
        if not set(ends) <= set(names):
            raise ValueError(f"{part!r} is unknown. Use {', '.join(names)}, or a range like {names[0]}-{names[4]}")
        first, last = names.index(ends[0]), names.index(ends[-1])
        members.update((first + ahead) % len(names) for ahead in range((last - first) % len(names) + 1))
    return frozenset(members)


def _recorded(form: _FileForm, dimension: units.Dimension, role: Role, context: Context) -> Recorded:
    if form.published_ms is not None and role != "price":
        raise WrongKeyError("published", "only a price is published ahead. Remove this key")
    path = context.folder / form.file
    times_ms, values = read_column(path, form.column, context.zone)
    if np.isnan(values).all():
        raise WrongKeyError("column", f"{form.column!r} in {path} holds no numbers. Choose another column")
    unit = form.unit or units.header_unit(form.column)
    if unit is None:
        raise WrongKeyError(
            "column", f"{form.column!r} does not name its unit. Add `unit:` with one of {', '.join(dimension.factors)}"
        )
    values = values * _at("unit" if form.unit else "column", dimension.factor, unit) * form.scale
    if form.add is not None:
        values += _at("add", dimension.parse, form.add)
    return Recorded.from_rows(str(path), times_ms, values, form.published_ms)


MeasuredPower = Annotated[Series, series_of(units.POWER, "measured")]
MeasuredTemperature = Annotated[Series, series_of(units.TEMPERATURE, "measured")]
Prices = Annotated[Series, series_of(units.PRICE, "price")]
Emissions = Annotated[Series, series_of(units.EMISSIONS, "price")]
