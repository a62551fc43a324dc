"""The forms in which the site file writes a series."""

from collections.abc import Callable
from dataclasses import dataclass, replace
from typing import Annotated, Any, Literal

from pydantic import Field, InstanceOf, PlainValidator, ValidationError, ValidationInfo

from controller.fields import Context, Settings, Share, TimeOfDay, WrongKeyError, blame, context_of
from controller.site.fees import scaled, with_fee
from controller.site.file_series import read_series
from controller.site.pandas_series import PandasInput
from controller.site.simulated import parse_simulated
from controller.timeseries import units
from controller.timeseries.calendar import DAY_MS, parse_time_of_day
from controller.timeseries.series import Constant, Daily, DayTable, Series

Role = Literal["measured", "price", "forecast", "setting"]

WEEKDAYS = ("mon", "tue", "wed", "thu", "fri", "sat", "sun")
MONTHS = ("jan", "feb", "mar", "apr", "may", "jun", "jul", "aug", "sep", "oct", "nov", "dec")


class _Exception(Settings):
    days: str | list[str] = "mon-sun"
    months: str | list[str] = "jan-dec"
    daily: dict[str, Any]


class DailyForm(Settings):
    daily: dict[str, Any]
    exceptions: list[_Exception] = Field([], alias="except")
    add: str | None = None
    tax: Share = 0.0


class _PublishedForm(Settings):
    """A pandas Series whose values for each day become known the day before."""

    values: InstanceOf[PandasInput]
    published_ms: TimeOfDay


@dataclass(frozen=True)
class LiveForm:
    """A way to write prices or a forecast that arrive while the daemon runs."""

    # A series with any of these keys is in this form.
    keys: frozenset[str]
    # Given the keys, their dimension, and whether the series needs an estimate until its first update.
    parse: Callable[[dict[str, Any], units.Dimension, bool, Context], Series]
    # For the error about a series that is in no known form.
    examples: tuple[str, ...]


_LIVE_FORMS: list[LiveForm] = []


def register_live_form(form: LiveForm) -> None:
    _LIVE_FORMS.append(form)


def series_of(dimension: units.Dimension, role: Role) -> PlainValidator:
    """A validator for a series of the given dimension."""
    return PlainValidator(lambda data, info: parse_series(data, info, dimension, role))


def parse_series(data: object, info: ValidationInfo, dimension: units.Dimension, role: Role) -> Series:
    """Only a price or a forecast may be published, and a setting is neither read nor simulated."""
    if isinstance(data, PandasInput):
        return data.series
    if not isinstance(data, dict):
        return Constant(dimension.parse(data))
    if isinstance(data.get("values"), PandasInput) and role in ("price", "forecast"):
        form = _PublishedForm.model_validate(data)
        return replace(form.values.series, published_ms=form.published_ms)
    if isinstance(data.get("add"), dict | PandasInput) and "simulate" not in data:
        return _with_series_added(data, info, dimension, role)
    if "daily" in data:
        return _daily(DailyForm.model_validate(data), dimension, context_of(info))
    if "file" in data and role != "setting":
        return read_series(data, dimension, role in ("price", "forecast"), context_of(info), role == "forecast")
    for live in _LIVE_FORMS if role in ("price", "forecast") else ():
        if not live.keys.isdisjoint(data):
            return live.parse(data, dimension, role == "price", context_of(info))
    if "topic" in data and role == "measured":
        raise ValueError("a measured value comes from a topic through the device's `readings`. Move it there")
    if "simulate" in data and role != "setting":
        return parse_simulated(data, dimension, context_of(info))
    forms = [dimension.example, '{daily: {"06:00": ...}}', "{file: F, column: C}", "{simulate: P, mean: M}"]
    forms += [example for live in _LIVE_FORMS for example in live.examples]
    allowed = forms[: {"setting": 2, "measured": 4}.get(role)]
    raise ValueError(f"not a series that fits here. Use one of: {', '.join(allowed)}")


def _with_series_added(data: dict[str, Any], info: ValidationInfo, dimension: units.Dimension, role: Role) -> Series:
    if dimension is not units.PRICE:
        raise WrongKeyError("add", f"only a price may have a series added. Write it like {dimension.example}")
    if not (isinstance(data["add"], PandasInput) or {"daily", "file"} & set(data["add"])):
        raise WrongKeyError("add", "it may be a number, a daily table or a file. Make a feed the price itself")
    price = parse_series({key: value for key, value in data.items() if key != "add"}, info, dimension, role)
    fee = blame("add", _fee, data["add"], info, dimension)
    return with_fee(price, scaled(fee, 1 + units.SHARE.parse(data.get("tax", "0 %"))))


def _fee(data: object, info: ValidationInfo, dimension: units.Dimension) -> Series:
    try:
        return parse_series(data, info, dimension, "price")
    except ValidationError as error:
        # Its place lies within `add`, which pydantic does not know.
        first = error.errors()[0]
        cause = first.get("ctx", {}).get("error")
        keys = [*map(str, first["loc"]), *([cause.key] if isinstance(cause, WrongKeyError) else [])]
        raise WrongKeyError(".".join(keys), str(cause or f"{first['msg']}. Correct it")) from None


def _daily(form: DailyForm, dimension: units.Dimension, context: Context) -> Series:
    if form.tax and dimension is not units.PRICE:
        raise WrongKeyError("tax", "only a price is taxed. Remove this key")
    tables = [
        DayTable(
            blame(f"except.{index}.daily", _entries, exception.daily, dimension),
            blame(f"except.{index}.days", members_of, exception.days, WEEKDAYS),
            blame(f"except.{index}.months", members_of, exception.months, MONTHS),
        )
        for index, exception in enumerate(form.exceptions)
    ]
    tables.append(DayTable(blame("daily", _entries, form.daily, dimension)))
    series: Series = Daily(tuple(tables), context.zone, context.holidays)
    if form.add is not None:
        series = with_fee(series, Constant(blame("add", dimension.parse, form.add)))
    return scaled(series, 1 + form.tax)


def _entries(table: dict[str, Any], dimension: units.Dimension) -> tuple[tuple[int, float], ...]:
    entries = {parse_time_of_day(time) % DAY_MS: dimension.parse(value) for time, value in table.items()}
    if not entries or len(entries) < len(table):
        raise ValueError(f'each time of day must appear once. Write it like {{"06:00": {dimension.example}}}')
    return tuple(sorted(entries.items()))


def members_of(written: str | list[str], names: tuple[str, ...]) -> frozenset[int]:
    """The positions in `names` that `sat, sun` or `nov-feb` stands for."""
    members: set[int] = set()
    for part in written.split(",") if isinstance(written, str) else written:
        ends = [end.strip().lower() for end in part.split("-", 1)]
        if not set(ends) <= set(names):
            raise ValueError(f"{part!r} is unknown. Use {', '.join(names)}, or a range like {names[0]}-{names[4]}")
        first, last = names.index(ends[0]), names.index(ends[-1])
        members.update((first + ahead) % len(names) for ahead in range((last - first) % len(names) + 1))
    return frozenset(members)


MeasuredPower = Annotated[Series, series_of(units.POWER, "measured")]
MeasuredTemperature = Annotated[Series, series_of(units.TEMPERATURE, "measured")]
Prices = Annotated[Series, series_of(units.PRICE, "price")]
Emissions = Annotated[Series, series_of(units.EMISSIONS, "price")]
