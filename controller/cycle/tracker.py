"""The tracker: from each device's offer to powers that balance, right now.

Every device starts where its offer wants it. Only the surprise is then moved, to whichever device
gives way most cheaply, so nothing trades with the grid beyond the plan.
"""

import math
from collections.abc import Iterator, Mapping
from dataclasses import dataclass, field

from controller.model.offers import BranchFlow, Offer

# Less than a milliwatt is rounding.
_NOTHING_KW = 1e-6
# Cancelling one net's surplus against another's deficit comes before any device moves.
_CANCEL = -1
# Each pass shrinks the error in a line's loss by about the share that the line loses.
_REFITS = 4

Rank = tuple[int, float]


@dataclass(frozen=True)
class _Route:
    """A way from the net in trouble to `net`. Each hop is (link, change in its flow for each kW moved)."""

    net: str
    hops: tuple[tuple[str, float], ...] = ()
    # The kW that move at `net` for each kW at the start, and the most that the links allow at the start.
    gain: float = 1.0
    room_kw: float = math.inf


@dataclass(frozen=True)
class _Move:
    rank: Rank
    route: _Route
    device: str | None
    room_kw: float
    switch: bool = False


def settle(offers: Mapping[str, Offer | BranchFlow], nets: Mapping[str, tuple[str, ...]]) -> dict[str, float]:
    """The power into each device; for a link, into its first end. `nets` gives each device's nets."""
    curved = {name: offer.refit for name, offer in offers.items() if isinstance(offer, BranchFlow) and offer.refit}
    powers_kw = _settle_straight(dict(offers), nets)
    for _ in range(_REFITS if curved else 0):
        powers_kw = _settle_straight(
            {**offers, **{name: refit(powers_kw[name]) for name, refit in curved.items()}}, nets
        )
    return powers_kw


def _settle_straight(offers: dict[str, Offer | BranchFlow], nets: Mapping[str, tuple[str, ...]]) -> dict[str, float]:
    while True:
        market = _Market(offers, nets)
        switched = market.clear()
        # A jump changes the picture, so start again from the offers. Each device jumps at most once.
        if switched is not None:
            offer = offers[switched]
            assert isinstance(offer, Offer)
            assert offer.switched is not None
            offers[switched] = offer.switched
            continue
        powers_kw = market.result()
        if not (floors_kw := _between_steps(offers, powers_kw)):
            return powers_kw
        # One at a time: what the smallest gives up may be what the next lacks.
        name = min(floors_kw, key=powers_kw.__getitem__)
        offers[name] = Offer(floors_kw[name])


def _between_steps(offers: Mapping[str, Offer | BranchFlow], powers_kw: Mapping[str, float]) -> dict[str, float]:
    """The devices whose power is not one that they have, each with the next one below."""
    floors_kw = {n: o.floor_kw(powers_kw[n]) for n, o in offers.items() if isinstance(o, Offer) and o.floor_kw}
    return {name: floor_kw for name, floor_kw in floors_kw.items() if abs(floor_kw - powers_kw[name]) > _NOTHING_KW}


@dataclass
class _Market:
    offers: Mapping[str, Offer | BranchFlow]
    nets: Mapping[str, tuple[str, ...]]
    _demand_kw: dict[str, float] = field(default_factory=dict)

    def __post_init__(self) -> None:
        self._links = {name: offer for name, offer in self.offers.items() if isinstance(offer, BranchFlow)}
        self._flows_kw = {name: link.flow_kw for name, link in self._links.items()}
        self._powers_kw = {name: offer.power_kw for name, offer in self.offers.items() if isinstance(offer, Offer)}
        self._members: dict[str, list[str]] = {}
        for name, offer in self.offers.items():
            ends_kw = offer.ends_kw(offer.flow_kw) if isinstance(offer, BranchFlow) else (offer.power_kw,)
            for net, power_kw in zip(self.nets[name], ends_kw, strict=True):
                self._members.setdefault(net, []).append(name)
                self._demand_kw[net] = self._demand_kw.get(net, 0.0) + power_kw

    def result(self) -> dict[str, float]:
        return self._powers_kw | {name: link.ends_kw(self._flows_kw[name])[0] for name, link in self._links.items()}

    def clear(self) -> str | None:
        """Balance every net as far as can be. Stops early with the name of a device that must switch."""
        # -1 asks devices to take less, for a deficit; +1 asks them to take more.
        for direction in (-1, 1):
            for net in self._demand_kw:
                while -direction * self._demand_kw[net] > _NOTHING_KW:
                    moves = [move for route in self._routes(net, direction) for move in self._moves(route, direction)]
                    if not moves:
                        break
                    best = min(moves, key=lambda move: move.rank)
                    if best.switch:
                        return best.device
                    equals = [m for m in moves if m.rank == best.rank and m.route is best.route and not m.switch]
                    self._apply(net, direction, equals)
        return None

    def _routes(self, start: str, direction: int) -> list[_Route]:
        """The shortest way with room to each net."""
        routes, seen = [_Route(start)], {start}
        for route in routes:
            for name in self._members[route.net]:
                if name not in self._links:
                    continue
                end = self.nets[name].index(route.net)
                if (beyond := self.nets[name][1 - end]) in seen:
                    continue
                slope, gain, room_kw = self._crossing(name, end, direction)
                if room_kw > _NOTHING_KW:
                    seen.add(beyond)
                    hops = (*route.hops, (name, slope * route.gain))
                    routes.append(_Route(beyond, hops, route.gain * gain, min(route.room_kw, room_kw / route.gain)))
        return routes

    def _crossing(self, name: str, end: int, direction: int) -> tuple[float, float, float]:
        """For each kW moved at a link's `end`: the change in flow and the kW at the far end. Then the room."""
        link, flow_kw = self._links[name], self._flows_kw[name]
        sign = direction if end == 0 else -direction
        # A flow the other way is undone first, at that way's efficiency.
        undoing = sign * flow_kw < -_NOTHING_KW
        forward = (sign > 0) != undoing
        limit_kw = link.forward_limit_kw if forward else link.backward_limit_kw
        room_kw = abs(flow_kw) if undoing else limit_kw - sign * flow_kw
        per_flow = (1.0, link.forward_efficiency) if forward else (link.backward_efficiency, 1.0)
        return sign / per_flow[end], per_flow[1 - end] / per_flow[end], room_kw * per_flow[end]

    def _moves(self, route: _Route, direction: int) -> Iterator[_Move]:
        if (opposite_kw := direction * self._demand_kw[route.net]) > _NOTHING_KW:
            yield _Move((_CANCEL, 0.0), route, None, opposite_kw)
        for name in self._members[route.net]:
            offer = self.offers[name]
            if isinstance(offer, BranchFlow):
                continue
            for step in offer.more if direction > 0 else offer.less:
                if (room_kw := direction * (step.to_kw - self._powers_kw[name])) > _NOTHING_KW:
                    yield _Move((step.tier, step.cost_per_kwh * route.gain), route, name, room_kw)
                    break
            else:
                if offer.switched and direction * (offer.switched.power_kw - offer.power_kw) > 0:
                    yield _Move((offer.switch_tier, offer.switch_per_kwh), route, name, 0.0, switch=True)

    def _apply(self, net: str, direction: int, moves: list[_Move]) -> None:
        """Move as much as fits, shared by rating among equal moves on one net."""
        route = moves[0].route
        ratings = [self._rating(move) for move in moves]
        shares = [rating / sum(ratings) for rating in ratings]
        far_room_kw = min(move.room_kw / share for move, share in zip(moves, shares, strict=True))
        moved_kw = min(abs(self._demand_kw[net]), route.room_kw, far_room_kw / route.gain)
        self._demand_kw[net] += direction * moved_kw
        for name, slope in route.hops:
            self._flows_kw[name] += slope * moved_kw
        for move, share in zip(moves, shares, strict=True):
            if move.device is None:
                self._demand_kw[route.net] -= direction * moved_kw * route.gain
            else:
                self._powers_kw[move.device] += direction * moved_kw * route.gain * share

    def _rating(self, move: _Move) -> float:
        offer = self.offers[move.device] if move.device else None
        return offer.rating_kw if isinstance(offer, Offer) and offer.rating_kw > 0 else 1.0
