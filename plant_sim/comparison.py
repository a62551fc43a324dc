"""The runs of one backtest, for `gridhelm backtest` and for the Python API."""

from collections import defaultdict
from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass, replace
from typing import Any

from controller.devices.coverage import coverage_notes
from controller.policies import policy_for
from controller.site.site import Site
from controller.site.validation import check_replayable
from controller.timeseries.calendar import MINUTE_MS
from plant_sim.backtest.loop import backtest, recorded_backtest
from plant_sim.backtest.recording import Recording
from plant_sim.backtest.repeats import mean_result, spreads
from plant_sim.backtest.results import Result, window_days
from plant_sim.backtest.saving import DailyCosts, Saving, without_batteries
from plant_sim.backtest.verdict import Verdict, YearlySaving
from plant_sim.plant.plant import Plant
from plant_sim.plant.processes import realise
from plant_sim.reports.accounts import Account


class Progress:
    """Is told how far the runs have come. This one shows nothing."""

    def begin(self, name: str, total_ms: int | None) -> None:
        return

    def advance(self, step_ms: int) -> None:
        return


@dataclass(frozen=True)
class PolicyResult(Result):
    """A policy's figures, as the mean over the seeds. These three need several seeds, and the last needs `rule`."""

    costs_per_day: Sequence[float] | None = None
    cost_per_day_interval: Sequence[float] | None = None
    saving_per_day_interval: Sequence[float] | None = None


@dataclass(frozen=True)
class Backtest:
    """The fields of `gridhelm backtest --json`."""

    days: float
    policies: Mapping[str, PolicyResult]
    saving: YearlySaving | None
    warnings: list[str]


def _at_window_period(site: Site) -> Site:
    """A long window may name a longer period to be backtested at."""
    if not (site.window and site.window.period_ms):
        return site
    return replace(site, control=site.control.model_copy(update={"period_ms": site.window.period_ms}))


class Comparison:
    """`site` is the first seed's draw. Figures are kept by policy, with one for each seed."""

    def __init__(self, loaded: Site, policies: Sequence[str] | None, seeds: int, own_period: bool = False) -> None:
        """Raises InputError. With `own_period` it plans every `control.period`, whatever the window says."""
        self._loaded, self._seeds, self._progress = loaded, seeds, Progress()
        self._written = loaded if own_period else _at_window_period(loaded)
        self.site = site = realise(self._written)
        check_replayable(site)
        names = ["rule", policy_for(site).name, "prescient"] if policies is None else policies
        self.policies = [policy_for(site, name).name for name in dict.fromkeys(names)]
        self._total_ms = seeds * int(site.window_edges_ms()[-1] - site.window_edges_ms()[0])
        self._diaries: dict[str, list[DailyCosts]] = defaultdict(list)
        self.runs: dict[str, list[Result]] = defaultdict(list)
        self.accounts: dict[str, list[Account]] = defaultdict(list)
        self.first_runs: dict[str, Recording] = {}

    @property
    def results(self) -> dict[str, Result]:
        return {name: mean_result(own) for name, own in self.runs.items()}

    def _draw(self, seed: int) -> Site:
        return realise(self._written, seed) if seed else self.site

    def _note(self, name: str, plant: Plant) -> None:
        self._diaries[name][-1].note(plant)
        self._progress.advance(plant.step_ms)

    def run(self, progress: Progress | None = None, recorded: bool = False) -> Backtest:
        """With `recorded`, it also fills `accounts` and `first_runs`."""
        self._progress = progress or self._progress
        for name in self.policies:
            self._run(name, recorded)
        verdict, spread = self._verdict(), spreads(self.runs) if self._seeds > 1 else {}
        figures: dict[str, Any] = {name: vars(mean) | spread.get(name, {}) for name, mean in self.results.items()}
        policies = {name: PolicyResult(**own) for name, own in figures.items()}
        warnings = [*coverage_notes(self._written), *(verdict.warnings() if verdict else ()), *self._period_notes()]
        return Backtest(window_days(self.site), policies, verdict.saving() if verdict else None, warnings)

    def _period_notes(self) -> Iterator[str]:
        here_min, live_min = (site.control.period_ms / MINUTE_MS for site in (self.site, self._loaded))
        if here_min != live_min:
            yield (
                f"It planned every {here_min:g} minutes to save time, and `run` plans every {live_min:g}. "
                "See window.period."
            )

    def _run(self, name: str, recorded: bool) -> None:
        causal = policy_for(self.site, name).causal
        self._progress.begin(name, self._total_ms if causal else None)
        for drawn in map(self._draw, range(self._seeds)):
            if causal:
                self._diaries[name].append(DailyCosts(drawn))
            if recorded:
                result, recording = recorded_backtest(drawn, name, lambda plant: self._note(name, plant))
                self.accounts[name].append(Account.of(recording))
                self.first_runs.setdefault(name, recording)
            else:
                result = backtest(drawn, name, lambda plant: self._note(name, plant))
            self.runs[name].append(result)

    def _verdict(self) -> Verdict | None:
        """On the site's own policy, or else the first that was run. It takes one more run, without the batteries."""
        tried = [name for name in self._diaries if name != "rule"]
        if "rule" not in self._diaries or not tried or without_batteries(self.site) is None:
            return None
        policy = self.site.control.policy if self.site.control.policy in tried else tried[0]
        self._progress.begin(label := "no battery", self._total_ms)
        bare = []
        for drawn in filter(None, (without_batteries(self._draw(seed)) for seed in range(self._seeds))):
            self._diaries[label].append(DailyCosts(drawn))
            bare.append(backtest(drawn, "rule", lambda plant: self._note(label, plant)))
        savings = (Saving.between(self.site, self._diaries[other], self._diaries[policy]) for other in ("rule", label))
        return Verdict(self.site, policy, self.results, mean_result(bare), *savings)
