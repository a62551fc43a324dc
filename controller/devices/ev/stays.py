"""When a car is plugged in: the windows of each day of the week, and a file of the stays that it really made."""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import Annotated, NewType, Self

from pydantic import PlainValidator, ValidationInfo, model_validator

from controller.fields import Settings, Window, WrongKeyError, context_of
from controller.readers.charges import Charge, ChargeColumns, read_charges
from controller.site.series_forms import WEEKDAYS, members_of
from controller.timeseries import units
from controller.timeseries.calendar import DAY_MS, DailyWindow, local_time, weekday_of


@dataclass(frozen=True)
class Stay:
    arrives_ms: int
    leaves_ms: int
    target_kwh: float


def _weekdays(written: object) -> frozenset[int]:
    return members_of(",".join(map(str, written)) if isinstance(written, list) else str(written), WEEKDAYS)


# The name keeps the JSON schema from asking for a list of numbers.
Days = NewType("Days", frozenset[int])
Weekdays = Annotated[Days, PlainValidator(_weekdays)]


class ExceptedDays(Settings):
    """A window belongs to the day on which it closes."""

    days: Weekdays
    window: Window | None = None
    target: Annotated[str | None, PlainValidator(str)] = None

    @model_validator(mode="after")
    def _changes_something(self) -> Self:
        if self.window is None and self.target is None:
            raise WrongKeyError("days", "nothing differs on them. Add a `target`, a `window` or both")
        return self

    def target_kwh(self, capacity_kwh: float) -> float | None:
        if self.target is None:
            return None
        level = units.Dimension("level", "25 %", {"%": capacity_kwh / 100, **units.ENERGY.factors})
        if not 0 <= (level_kwh := level.parse(self.target)) <= capacity_kwh * (1 + 1e-12):
            raise ValueError(f"{self.target} is outside the capacity. Use 0 % to 100 %")
        return level_kwh


def weekly_stays(
    window: DailyWindow,
    target_kwh: float,
    exceptions: Sequence[ExceptedDays],
    capacity_kwh: float,
    start_ms: int,
    end_ms: int,
) -> list[Stay]:
    """Those that overlap the given time. One that opens before the last has closed waits for that."""
    if not exceptions:
        return [Stay(*span, target_kwh) for span in window.spans(start_ms, end_ms)]
    usual_days = frozenset(range(7)).difference(*(exception.days for exception in exceptions))
    rules: list[tuple[frozenset[int], DailyWindow, float]] = [(usual_days, window, target_kwh)]
    for exception in exceptions:
        own_kwh = exception.target_kwh(capacity_kwh)
        rules.append((exception.days, exception.window or window, target_kwh if own_kwh is None else own_kwh))
    found = sorted(
        (closes_ms, opens_ms, level_kwh)
        for days, daily, level_kwh in rules
        for opens_ms, closes_ms in daily.spans(start_ms - DAY_MS, end_ms)
        if weekday_of(local_time(closes_ms - 1, daily.zone).date(), daily.holidays) in days
    )
    stays: list[Stay] = []
    for closes_ms, opens_ms, level_kwh in found:
        stays.append(Stay(max(opens_ms, stays[-1].leaves_ms) if stays else opens_ms, closes_ms, level_kwh))
    return [stay for stay in stays if stay.leaves_ms > start_ms and stay.arrives_ms < end_ms]


class StaysForm(ChargeColumns):
    file: str


def _read_stays(data: object, info: ValidationInfo) -> tuple[Charge, ...]:
    form, context = StaysForm.model_validate(data), context_of(info)
    return read_charges(context.folder / form.file, form, context.zone)


# In order of time. The name keeps the JSON schema from asking for a list.
Charges = NewType("Charges", tuple[Charge, ...])
StaysFile = Annotated[Charges, PlainValidator(_read_stays)]
