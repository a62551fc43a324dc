"""How a backtest ends: one sentence on the saving a year, and what to bear in mind about it."""

from collections.abc import Iterator
from dataclasses import dataclass

from controller.site.site import Site
from plant_sim.backtest.results import YEAR_DAYS, Result, covers_the_seasons, window_days, yearly_charge_warnings
from plant_sim.backtest.saving import Saving

# Less than this share of the bill without a battery is within what the model's own simplifications cost.
_NOTHING_SHARE = 0.005
_SEASON_DAYS = 120


@dataclass(frozen=True)
class Amount:
    per_year: float
    # None if the window has too few days.
    range: tuple[float, float] | None


@dataclass(frozen=True)
class YearlySaving:
    """A backtest's `saving`, in its JSON and in the Python API."""

    policy: str
    against: dict[str, Amount]
    gains: bool
    sentence: str


@dataclass(frozen=True)
class Verdict:
    site: Site
    policy: str
    results: dict[str, Result]
    no_battery: Result
    on_rule: Saving
    on_no_battery: Saving

    def _is_nothing(self, per_year: float) -> bool:
        return abs(per_year) <= _NOTHING_SHARE * abs(self.no_battery.cost_per_day) * YEAR_DAYS + 1e-6

    @property
    def gains(self) -> bool:
        return self.on_rule.per_year > 0 and not self._is_nothing(self.on_rule.per_year)

    def sentence(self) -> str:
        lead = "With gridhelm" if self.gains else "There is nothing to gain: with gridhelm"
        alone, without = self._amount(self.on_rule), self._amount(self.on_no_battery)
        return f"{lead} you would {alone} against the battery left alone, and {without} against no battery."

    def _amount(self, saving: Saving) -> str:
        if self._is_nothing(saving.per_year):
            return "save nothing"
        sign, decimals = (1 if saving.per_year > 0 else -1), (0 if abs(saving.per_year) >= 10 else 2)
        money = f"{abs(saving.per_year):,.{decimals}f} {self.site.currency}".rstrip()
        ends = sorted(round(sign * end, decimals) + 0.0 for end in saving.range_per_year or ())
        spread = " to ".join(f"{end:,.{decimals}f}" for end in ends) or "too few days for a range"
        return f"{'save' if sign > 0 else 'lose'} about {money} a year ({spread})"

    def warnings(self) -> Iterator[str]:
        days, saving = window_days(self.site), self.on_rule
        if not covers_the_seasons(days):
            seasons = "one season only" if days <= _SEASON_DAYS else "not every season"
            yield (
                f"The {days:.3g}-day window covers {seasons}. Sun, load and prices differ in the others, so a year's "
                "saving may be far outside the range."
            )
        yield from yearly_charge_warnings(self.site)
        if saving.from_store > saving.billed / 2 > 0 and not self._is_nothing(saving.billed / days * YEAR_DAYS):
            yield (
                "The table's saving on rule is mostly or only energy left in store, which rule still has at the end. "
                "The figure for a year leaves that out."
            )
        if self.results[self.policy].misses_more_than(self.results["rule"]):
            yield f"{self.policy} breaches a limit or misses a need by more than rule, which no bill shows."

    def saving(self) -> YearlySaving:
        savings = {"rule": self.on_rule, "no_battery": self.on_no_battery}
        against = {name: Amount(one.per_year, one.range_per_year) for name, one in savings.items()}
        return YearlySaving(self.policy, against, self.gains, self.sentence())
