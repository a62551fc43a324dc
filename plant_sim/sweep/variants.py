"""From the choices to the variants, and to the backtests that each needs for its saving and its payback."""

import itertools
import math
from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass, replace
from pathlib import Path

import numpy as np

from controller.errors import InputError
from controller.policies import policy_for
from controller.site.loading import load_site
from controller.site.series import Recorded
from controller.site.site import Site
from controller.site.soundness import check_wiring
from controller.site.specs.loads import LoadSpec
from controller.site.text import suggest
from plant_sim.sweep.choices import Axis, Choice, Purchase
from plant_sim.sweep.fingerprint import site_digest
from plant_sim.sweep.runs import Run

# Loading a site takes a tenth of a second, and each run far longer.
_MOST_RUNS = 20_000
# These choose the days and the weather, not anything that an owner can change, so the baseline follows them.
_CIRCUMSTANCES = ("window", "plant")
NOTHING_BOUGHT = "buy nothing"


@dataclass(frozen=True)
class Variant:
    """Each tuple holds a run for every seed."""

    site: str
    # By axis, the label of its choice.
    choices: Mapping[str, str]
    policy: str
    runs: tuple[Run, ...] = ()
    # The site as it is today, under `rule`. The saving is measured from these.
    baseline: tuple[Run, ...] = ()
    # The same variant without the purchase, from which the payback is measured; empty if it buys nothing.
    unbought: tuple[Run, ...] = ()
    price: float | None = None
    # Whether it is the alternative to other variants' purchases.
    buys_nothing: bool = False
    # Why it cannot be run.
    error: str = ""


@dataclass(frozen=True)
class Sweep:
    overrides: tuple[str, ...]
    axes: tuple[Axis, ...]
    # None stands for the site's own.
    policies: tuple[str | None, ...]
    seeds: int
    purchases: tuple[Purchase, ...]

    def variants(self, paths: Mapping[str, Path]) -> list[Variant]:
        """Every combination, for each site. One that cannot be run is there too, with its `error`."""
        count = len(paths) * math.prod(len(axis.choices) for axis in self.axes) * len(self.policies) * self.seeds
        if count > _MOST_RUNS:
            raise InputError(
                f"{count:,} backtests are past the limit of {_MOST_RUNS:,}. Vary less, or use fewer seeds."
            )
        return [variant for label, path in paths.items() for variant in _OneSite(self, label, path).variants()]


class _OneSite:
    def __init__(self, sweep: Sweep, label: str, path: Path) -> None:
        self._sweep, self._label, self._path = sweep, label, path
        self._loaded: dict[tuple[str, ...], Site] = {}
        self._arrays: dict[tuple[str, bytes], np.ndarray] = {}

    def variants(self) -> Iterator[Variant]:
        sweep, made = self._sweep, []
        for choices in itertools.product(*(axis.choices for axis in sweep.axes)):
            labels = {axis.name: choice.label for axis, choice in zip(sweep.axes, choices, strict=True)}
            for policy in sweep.policies:
                blank = Variant(self._label, labels, policy or "")
                try:
                    made.append(self._variant(blank, choices))
                except InputError as error:
                    made.append(replace(blank, error=str(error)))
        yield from made
        yield from _buying_nothing(made)

    def _variant(self, blank: Variant, choices: Sequence[Choice]) -> Variant:
        site = self._load(choices)
        policy = policy_for(site, blank.policy or None)
        site.window_edges_ms()
        circumstances = [
            Choice(
                "", tuple(text for text in choice.overrides if text.partition("=")[0].split(".")[0] in _CIRCUMSTANCES)
            )
            for choice in choices
        ]
        today = self._load(circumstances)
        variant = replace(
            blank,
            policy=policy.name,
            runs=self._runs(site, policy.name),
            baseline=self._runs(self._without(today), "rule"),
        )
        purchases = [purchase for purchase in self._sweep.purchases if purchase.device in site.devices]
        for purchase in self._sweep.purchases:
            if purchase not in purchases and purchase.device not in today.devices and not self._may_add(purchase):
                raise InputError(
                    f"--buy: {self._label} has no {purchase.device!r}. {suggest(purchase.device, site.devices)}"
                )
        prices = [*(choice.price for choice in choices), *(purchase.price(site) for purchase in purchases)]
        price = sum(given) if (given := [price for price in prices if price is not None]) else None
        if purchases:
            unbought = self._without(site)
        elif price:
            unbought = self._without(
                self._load([c if c.price is None else o for c, o in zip(choices, circumstances, strict=True)])
            )
        else:
            return replace(variant, price=price)
        # A policy that is made for a store has nothing to run without one.
        stand_ins = (policy.name, "robust" if policy.plans else "rule", "rule")
        return replace(variant, price=price, unbought=self._runs(unbought, _first_that_applies(unbought, stand_ins)))

    def _may_add(self, purchase: Purchase) -> bool:
        """Whether some choice adds the device, which the site file then need not have."""
        overrides = (text for axis in self._sweep.axes for choice in axis.choices for text in choice.overrides)
        return any(text.partition("=")[0] == f"devices.{purchase.device}" for text in overrides)

    def _runs(self, site: Site, policy: str) -> tuple[Run, ...]:
        digest = site_digest(site)
        return tuple(Run(site, digest, policy, seed) for seed in range(self._sweep.seeds))

    def _load(self, choices: Sequence[Choice]) -> Site:
        overrides = (*self._sweep.overrides, *(text for choice in choices for text in choice.overrides))
        if overrides not in self._loaded:
            self._loaded[overrides] = self._sharing_data(load_site(self._path, overrides))
        return self._loaded[overrides]

    def _sharing_data(self, site: Site) -> Site:
        """A thousand variants of a site then hold its data once."""

        def shared(values: np.ndarray) -> np.ndarray:
            return self._arrays.setdefault((values.dtype.str, values.tobytes()), values)

        devices = dict(site.devices)
        for name, spec in site.devices.items():
            recorded = {key: series for key, series in spec.series.items() if isinstance(series, Recorded)}
            devices[name] = spec.model_copy(
                update={
                    key: replace(s, knots_ms=shared(s.knots_ms), values=shared(s.values)) for key, s in recorded.items()
                }
            )
        return replace(site, devices=devices)

    def _without(self, site: Site) -> Site:
        """The site before it has any of the devices of `--buy`."""
        gone = {purchase.device for purchase in self._sweep.purchases}
        devices = {name: spec for name, spec in site.devices.items() if name not in gone}
        for name, spec in devices.items():
            if isinstance(spec, LoadSpec) and gone.intersection(spec.includes):
                devices[name] = spec.model_copy(update={"includes": tuple(n for n in spec.includes if n not in gone)})
        left = replace(site, devices=devices, connections={n: c for n, c in site.connections.items() if n in devices})
        try:
            check_wiring(left)
        except InputError as error:
            raise InputError(
                f"--buy: the site must work without {', '.join(sorted(gone))}, to compare with. {error}"
            ) from None
        return left


def _first_that_applies(site: Site, policies: Sequence[str]) -> str:
    try:
        return policy_for(site, policies[0]).name
    except InputError:
        return _first_that_applies(site, policies[1:])


def _buying_nothing(variants: Sequence[Variant]) -> Iterator[Variant]:
    """A variant for each distinct alternative to a purchase, so that it can win. It keeps the choices that matter."""
    alike: dict[tuple[Run, ...], list[Variant]] = {}
    for variant in variants:
        alike.setdefault(variant.unbought, []).append(variant)
    listed = {variant.runs for variant in variants}
    for runs, (first, *others) in alike.items():
        if runs and runs not in listed:
            kept = {
                axis: label for axis, label in first.choices.items() if all(o.choices[axis] == label for o in others)
            }
            yield Variant(first.site, kept, runs[0].policy, runs, first.baseline, price=0.0, buys_nothing=True)
