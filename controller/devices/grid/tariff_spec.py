"""The parts of a tariff that depend on more than the moment: tiers of energy, and a charge for the peak."""

import re
from collections.abc import Iterable
from typing import Annotated, Literal, NamedTuple, NewType, Self

import numpy as np
from pydantic import Field, PlainValidator, model_validator

from controller.fields import (
    Duration,
    Efficiency,
    Energy,
    Power,
    PowerCost,
    Settings,
    Window,
    WrongKeyError,
    blame,
    quantity,
)
from controller.site.connections.forms import Shorthand
from controller.site.series_forms import MONTHS, WEEKDAYS, members_of
from controller.timeseries import units
from controller.timeseries.calendar import HOUR_MS, MINUTE_MS, QUARTER_MS, DailyWindow, Floats, Instants

# Tariffs average three to five days, and each day adds a row to every period of the problem.
_MOST_PEAKS = 10
# Most ratchets look back 11 months. Each month adds to every write of the state file.
_LONGEST_RATCHET_MONTHS = 36

# Positions among the weekdays or the months. The name keeps the JSON schema from asking for a list of numbers.
Members = NewType("Members", frozenset[int])


def _members(names: tuple[str, ...]) -> PlainValidator:
    return PlainValidator(
        lambda text: members_of(",".join(map(str, text)) if isinstance(text, list) else str(text), names)
    )


def _month_number(written: object) -> int:
    """Counted from 1970."""
    if not (match := re.fullmatch(r"(2[0-9]{3})-(0[1-9]|1[0-2])", str(written).strip())):
        raise ValueError(f"{str(written)[:40]!r} is not a month. Write it like 2030-07")
    return 12 * (int(match[1]) - 1970) + int(match[2]) - 1


def _past_peaks_kw(written: object) -> dict[int, float]:
    if not isinstance(written, dict):
        raise ValueError("expected a peak for each month. Write them like {2030-07: 180 kW}")
    peaks_kw = {}
    for month, peak in written.items():
        if (peak_kw := blame(str(month), units.POWER.parse, peak)) < 0:
            raise WrongKeyError(str(month), f"{peak} must be zero or more. Write it like 180 kW")
        peaks_kw[blame(str(month), _month_number, month)] = peak_kw
    return peaks_kw


class EnergyTier(Settings):
    """`add` joins the price of the `first` kWh that flow in the window in each day or month, or of those `beyond`."""

    flow: Literal["import", "export"]
    per: Literal["day", "month"]
    first_kwh: Energy | None = None
    beyond_kwh: Annotated[float, quantity(units.ENERGY)] | None = None
    window: Window | None = None
    add_per_kwh: Annotated[float, quantity(units.PRICE, signed=True)]

    @model_validator(mode="after")
    def _has_one_threshold(self) -> Self:
        if self.first_kwh is None and self.beyond_kwh is None:
            raise WrongKeyError("first", "this key is missing. Give either first or beyond, like first: 15 kWh")
        if self.first_kwh is not None and self.beyond_kwh is not None:
            raise WrongKeyError("beyond", "a tier has either first or beyond. Write a second tier for the other")
        return self

    @property
    def threshold_kwh(self) -> float:
        return self.first_kwh or self.beyond_kwh or 0.0

    @property
    def is_export_bonus(self) -> bool:
        return self.flow == "export" and self.add_per_kwh > 0


class Ratchet(Settings):
    """A month is billed for at least `share` of the highest peak of the `months` before it."""

    share: Efficiency
    months: int = Field(ge=1, le=_LONGEST_RATCHET_MONTHS)


class DemandCharge(Shorthand):
    """A month or a year costs `price` for each kW of its peak, and for no less than `min_power`.

    The peak is the mean of the `peaks` highest days. A day among `days` and `months` counts with its highest mean
    import over an `interval` of the clock within `window`.
    """

    bare_key = "price"

    price_per_kw: PowerCost
    per: Literal["month", "year"] = "month"
    min_power_kw: Power = 0.0
    window: Window | None = None
    days: Annotated[Members, _members(WEEKDAYS)] = Members(frozenset(range(7)))
    months: Annotated[Members, _members(MONTHS)] = Members(frozenset(range(12)))
    interval_ms: Duration = QUARTER_MS
    peaks: int = Field(1, ge=1, le=_MOST_PEAKS)
    ratchet: Ratchet | None = None
    # By billing month: the peaks that the owner copied from bills.
    past_peaks_kw: Annotated[dict[int, float], PlainValidator(_past_peaks_kw)] = Field(default_factory=dict)

    @model_validator(mode="after")
    def _fits_the_clock(self) -> Self:
        if HOUR_MS % self.interval_ms or self.interval_ms % MINUTE_MS:
            raise WrongKeyError("interval", "it must be whole minutes that divide an hour. Use 15 min, 30 min or 1 h")
        if self.window and (self.window.from_ms % self.interval_ms or self.window.to_ms % self.interval_ms):
            minutes = self.interval_ms // MINUTE_MS
            raise WrongKeyError("window", f"it cuts an interval of {minutes} min. Move its ends, or change interval")
        return self

    @model_validator(mode="after")
    def _ratchet_has_monthly_peaks(self) -> Self:
        if self.ratchet and self.per == "year":
            raise WrongKeyError("ratchet", "it applies only to a monthly charge. Remove it, or remove `per: year`")
        if self.ratchet and self.peaks > 1:
            raise WrongKeyError("ratchet", "it applies only to a month's single highest peak. Remove it, or `peaks`")
        return self

    @property
    def billed_months(self) -> int:
        """How many months one peak is billed for."""
        return 12 if self.per == "year" else 1

    @property
    def counts_every_day(self) -> bool:
        return len(self.days) == len(WEEKDAYS) and len(self.months) == len(MONTHS)

    @property
    def count_name(self) -> str:
        """Charges that count the same import over the same months have the same. State files keep it."""
        window_ms = (self.window.from_ms, self.window.to_ms) if self.window else ()
        minutes = (time_ms // MINUTE_MS for time_ms in (self.interval_ms, *window_ms))
        masks = (sum(1 << member for member in members) for members in (self.days, self.months))
        return "_".join(map(str, (self.per, *masks, *minutes)))


def state_prefix(place: int) -> str:
    """What begins the keys of the grid's state for the demand charge at that place in its list, counted from 0."""
    return f"charge_{place + 1}/" if place else ""


class PeakKeys(NamedTuple):
    """Where the grid's state has one demand charge's figures. State files keep these keys."""

    # The first billing month of the month or year under way, and its peak so far.
    month: str
    peak: str
    # The interval under way.
    interval_start: str
    interval_energy: str
    # Only where several days are averaged: the peak of today, and those of the highest other days.
    today: str
    other_days: tuple[str, ...]
    # Only under a ratchet: the peaks of the months before, from the latest back.
    earlier_months: tuple[str, ...]

    @classmethod
    def of(cls, charge: DemandCharge, place: int) -> Self:
        prefix, ratchet_months = state_prefix(place), charge.ratchet.months if charge.ratchet else 0
        return cls(
            f"{prefix}month",
            f"{prefix}peak_kw",
            f"{prefix}quarter_ms",
            f"{prefix}quarter_kwh",
            f"{prefix}today_kw",
            tuple(f"{prefix}other_{rank}_kw" for rank in range(charge.peaks)) if charge.peaks > 1 else (),
            tuple(f"{prefix}earlier_{back}_kw" for back in range(1, ratchet_months + 1)),
        )


def open_shares(window: DailyWindow | None, edges_ms: Instants) -> Floats:
    """The share of the time between each two edges in which the window is open. No window is always open."""
    if window is None:
        return np.ones(len(edges_ms) - 1)
    return shares_within(window.spans(int(edges_ms[0]), int(edges_ms[-1])), edges_ms)


def shares_within(spans: Iterable[tuple[int, int]], edges_ms: Instants) -> Floats:
    """The share of the time between each two edges that lies in one of the spans, which must not overlap."""
    open_ms = np.zeros(len(edges_ms))
    for opens_ms, closes_ms in spans:
        open_ms += np.clip(edges_ms - opens_ms, 0, closes_ms - opens_ms)
    shares: Floats = np.diff(open_ms) / np.diff(edges_ms)
    return shares
