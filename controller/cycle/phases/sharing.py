"""The tracker within a fuse: where a phase would be overloaded, the devices on it share its room in equal currents."""

from collections.abc import Iterator, Mapping
from dataclasses import replace
from itertools import chain, pairwise
from typing import NamedTuple

import numpy as np

from controller.cycle.phases.loading import EXPORT, IMPORT, NOTHING_KW, PhaseLoading
from controller.cycle.tracker import settle
from controller.devices.grid.phases import Phases
from controller.devices.network import Network
from controller.model.offers import BranchFlow, Moment, Offer, Priority, Step

Offers = Mapping[str, Offer | BranchFlow]


class _Stage(NamedTuple):
    """How far devices give way: by their steps up to `tier`, and past zero only if they `reverse`."""

    tier: Priority
    reverse: bool


# A store that discharges to relieve one phase mostly feeds the other two, so it does so only to save a need.
_STAGES = (
    _Stage(Priority.SPARE, False),
    _Stage(Priority.WISH, False),
    _Stage(Priority.WISH, True),
    _Stage(Priority.NEED, False),
)
# Room is handed out in this many parts of each device's range: finer than the amperes of a 32 A wallbox that switches.
_RUNGS = 128
# What one device gives up, the tracker may hand to another, or take off a store that was covering it.
_ROUNDS = 5
# Stands in for the limit of a sink that has none.
_BOUNDLESS_KW = 1e7


def settle_within_fuse(network: Network, moments: Mapping[str, Moment], offers: Offers) -> dict[str, float]:
    """As `settle`. Nothing that a device offers beyond its share is taken up."""
    powers_kw, phases = settle(offers, network.nets), network.phases
    if phases is None or not moments[phases.grid].values.get("present", 1.0):
        return powers_kw
    for rounds_left in reversed(range(_ROUNDS)):
        loadings = ((way, PhaseLoading(phases, moments[phases.grid], powers_kw, way)) for way in (IMPORT, EXPORT))
        for direction, loading in loadings:
            own = {name: offer for name in phases.devices if isinstance(offer := offers[name], Offer)}
            shared_kw = _shared_kw(phases, own, loading, direction) if loading.is_overloaded else {}
            if cut := [name for name, kw in shared_kw.items() if direction * (powers_kw[name] - kw) > NOTHING_KW]:
                # While the grid can simply carry that much less, a store that helps should go on helping.
                freed_kw = sum(direction * (powers_kw[name] - shared_kw[name]) for name in cut)
                bound = own if freed_kw <= -direction * powers_kw[phases.grid] else cut
                held = {name: held_to(own[name], shared_kw[name], direction) for name in bound}
                # In the last round nothing may move any more.
                offers = {**offers, **(held if rounds_left else {n: Offer(kw) for n, kw in shared_kw.items()})}
                powers_kw = settle(offers, network.nets)
                break
        else:
            break
    return powers_kw


def _shared_kw(phases: Phases, offers: Mapping[str, Offer], loading: PhaseLoading, direction: int) -> dict[str, float]:
    """At each stage all go as low as they may, and rise again. Cars that differ in priority then share out theirs."""
    tops_kw = dict(loading.powers_kw)
    ranks = sorted({offer.rank for offer in offers.values() if offer.rank is not None}, reverse=True)
    by_rank = [[name for name, offer in offers.items() if offer.rank == rank] for rank in ranks]
    for stage in _STAGES:
        ladders_kw = {name: _ladder_kw(o, loading.powers_kw[name], direction, stage) for name, o in offers.items()}
        _refill(phases, offers, loading, direction, ladders_kw, [list(offers)])
        if not loading.is_overloaded:
            break
    ladders_kw = {name: _ladder_kw(offers[name], tops_kw[name], direction, stage) for name in chain(*by_rank)}
    _refill(phases, offers, loading, direction, ladders_kw, by_rank)
    return loading.powers_kw


def _refill(
    phases: Phases,
    offers: Mapping[str, Offer],
    loading: PhaseLoading,
    direction: int,
    ladders_kw: Mapping[str, list[float]],
    groups: list[list[str]],
) -> None:
    """All drop to their lowest rung. Then, group by group, whichever has the least current rises while one can."""
    for name, ladder_kw in ladders_kw.items():
        loading.move(name, ladder_kw[0])
    for group in groups:
        rungs: list[tuple[float, float, str, float]] = []
        for name in group:
            for below_kw, power_kw in pairwise(ladders_kw[name]):
                # Among equals the larger step goes first, so that a store does not take what a car needs to start.
                level_kw = direction * below_kw * max(phases.shares(name, below_kw))
                rungs.append((level_kw, -abs(power_kw - below_kw), name, power_kw))
        for _, _, name, power_kw in sorted(rungs):
            if direction * (power_kw - loading.powers_kw[name]) > 0 and loading.allows(name, power_kw):
                loading.move(name, power_kw)
        for name in group:
            _top_up(loading, name, offers[name], ladders_kw[name][-1], direction)


def _top_up(loading: PhaseLoading, name: str, offer: Offer, top_kw: float, direction: int) -> None:
    """A device that can take any power has what is left between two rungs."""
    if offer.floor_kw is None and offer.switched is None:
        rise_kw = min(loading.room_kw(name), direction * (top_kw - loading.powers_kw[name]))
        loading.move(name, loading.powers_kw[name] + direction * max(rise_kw, 0.0))


def _steps(offer: Offer, direction: int) -> tuple[tuple[Step, ...], tuple[Step, ...]]:
    """Those that relieve a phase, and those that load it."""
    return (offer.less, offer.more) if direction == IMPORT else (offer.more, offer.less)


def _ladder_kw(offer: Offer, top_kw: float, direction: int, stage: _Stage) -> list[float]:
    """The powers that it may be given at this stage, from the one that loads the fuse least up to `top_kw`."""
    top = direction * top_kw
    ways = [offer, offer.switched] if offer.switched and offer.switch_tier <= stage.tier else [offer]
    powers = {power for way in ways for power in _powers(way, top, direction, stage)}
    return [direction * power for power in sorted(powers | {top})]


def _powers(offer: Offer, top: float, direction: int, stage: _Stage) -> Iterator[float]:
    """They are signed so that more loads the fuse."""
    relieving, loading = _steps(offer, direction)
    start = direction * offer.power_kw
    lowest = min([start, *(direction * step.to_kw for step in relieving if step.tier <= stage.tier)])
    highest = min(max([start, *(direction * step.to_kw for step in loading)]), top)
    lowest = max(lowest, -_BOUNDLESS_KW if stage.reverse else 0.0)
    if lowest <= highest and (direction == IMPORT or offer.floor_kw is None):
        for power in np.linspace(lowest, highest, _RUNGS if lowest < highest else 1).tolist():
            yield offer.floor_kw(power) if offer.floor_kw else power


def held_to(offer: Offer, bound_kw: float, direction: int) -> Offer:
    """The same offer, but with nothing beyond `bound_kw`."""
    relieving, loading = _steps(offer, direction)
    reach = min(direction * kw for kw in (offer.power_kw, *(step.to_kw for step in relieving)))
    if offer.switched and reach > direction * bound_kw + NOTHING_KW:
        return held_to(offer.switched, bound_kw, direction)

    def within(power_kw: float) -> float:
        return direction * min(direction * power_kw, direction * bound_kw)

    loading = tuple(replace(step, to_kw=within(step.to_kw)) for step in loading)
    less, more = (relieving, loading) if direction == IMPORT else (loading, relieving)
    switched = offer.switched if offer.switched and within(offer.switched.power_kw) == offer.switched.power_kw else None
    return replace(offer, power_kw=within(offer.power_kw), more=more, less=less, switched=switched)
