"""How the plant finds its balance in a step: equipment gives way rank by rank until every net sums to zero."""

from collections import defaultdict
from collections.abc import Iterator, Mapping

from plant_sim.plant.devices.base import Equipment, Rank, Stance
from plant_sim.plant.devices.links import PowerLink

_ROUNDING_KW = 1e-9

# The lines and converters from a net to another, each with the end that faces the first.
Path = list[tuple[PowerLink, int]]


def balance(equipment: Mapping[str, Equipment], stances: Mapping[str, Stance]) -> dict[str, float]:
    """Set each device's `power_kw`. Returns what is left at each net: unserved if positive, else spilled."""
    stances = dict(stances)
    while True:
        attempt = _Attempt(equipment, stances)
        jumper = attempt.run()
        if jumper is None:
            return attempt.excess_kw
        stances[jumper] = stances[jumper].jump or stances[jumper]


class _Attempt:
    def __init__(self, equipment: Mapping[str, Equipment], stances: Mapping[str, Stance]) -> None:
        self._equipment, self._stances = equipment, stances
        self._links: dict[str, Path] = defaultdict(list)
        self._overloaded = False
        self.excess_kw: dict[str, float] = defaultdict(float)
        for name, device in equipment.items():
            device.power_kw = stances[name].power_kw
            for end, net in enumerate(device.spec.nets):
                self.excess_kw[net] += end_power_kw(device, end)
                if isinstance(device, PowerLink):
                    self._links[net].append((device, end))

    def run(self) -> str | None:
        """Balance, or stop with the name of a device that has to start or stop."""
        # A turn's key is its rank, its order, and whether it is a jump.
        turns: dict[tuple[Rank, float, bool], dict[str, tuple[float, float]]] = defaultdict(dict)
        for name, stance in self._stances.items():
            for give in stance.gives:
                turns[give.rank, give.order, False][name] = give.lowest_kw, give.highest_kw
            if stance.jump and stance.jump.power_kw < stance.power_kw:
                turns[stance.jump_rank, stance.jump_order, True][name] = stance.jump.power_kw, stance.power_kw
        # Supplies that run by their own rule are dispatched within the lines' ratings. No load knows of those, and a
        # commanded device does not either, so a line is overloaded before any of them gives way.
        for overloaded, last_rank in ((False, Rank.OWN_SUPPLY), (True, Rank.OVERRIDE)):
            self._overloaded = overloaded
            self._cancel()
            for (rank, _, jumps), ranges_kw in sorted(turns.items()):
                if all(abs(excess_kw) <= _ROUNDING_KW for excess_kw in self.excess_kw.values()):
                    return None
                if rank > last_rank:
                    break
                if not jumps:
                    self._give(ranges_kw, rank)
                elif jumper := next(filter(self._reaches_a_deficit, ranges_kw), None):
                    return jumper
        return None

    def _cancel(self) -> None:
        """Send each net's surplus to any deficit in reach."""
        for net, excess_kw in self.excess_kw.items():
            if excess_kw < 0:
                self.excess_kw[net] += self._serve(net, -1, -excess_kw)

    def _reaches_a_deficit(self, name: str) -> bool:
        return any(self.excess_kw[net] > _ROUNDING_KW for net, _ in self._reach(self._equipment[name].spec.net, -1))

    def _give(self, ranges_kw: dict[str, tuple[float, float]], rank: Rank) -> None:
        """Let devices of equal standing move within their ranges, those on one net in proportion to their power."""
        for net in dict.fromkeys(self._equipment[name].spec.net for name in ranges_kw):
            devices = [self._equipment[name] for name in ranges_kw if self._equipment[name].spec.net == net]
            for direction in (-1, 1):
                rooms_kw = {d: max(direction * (ranges_kw[d.name][direction > 0] - d.power_kw), 0.0) for d in devices}
                moved_kw = self._serve(net, direction, sum(rooms_kw.values()))
                # Filling those with the least room for their size first leaves the rest to share what remains.
                sizes = {d: max(map(abs, d.spec.power_range_kw)) if rank is Rank.OWN_STORE else 1.0 for d in devices}
                waiting = sorted((d for d in devices if rooms_kw[d]), key=lambda d: rooms_kw[d] / sizes[d])
                for at, device in enumerate(waiting):
                    part_kw = min(rooms_kw[device], moved_kw * sizes[device] / sum(sizes[d] for d in waiting[at:]))
                    device.power_kw += direction * part_kw
                    moved_kw -= part_kw

    def _serve(self, source: str, direction: int, room_kw: float) -> float:
        """Change the power taken at `source` by up to `room_kw` in `direction`, to relieve any net in reach."""
        used_kw = 0.0
        while room_kw - used_kw > _ROUNDING_KW:
            needy = (
                (net, path)
                for net, path in self._reach(source, direction)
                if -direction * self.excess_kw[net] > _ROUNDING_KW
            )
            net, path = next(needy, (None, []))
            if net is None:
                break
            # The most that can arrive, and then what has to leave for that.
            arriving_kw = min(self._carry(path, direction, room_kw - used_kw, commit=False), abs(self.excess_kw[net]))
            if arriving_kw <= _ROUNDING_KW / 10:
                break
            used_kw += self._carry(
                [(link, 1 - end) for link, end in reversed(path)], -direction, arriving_kw, commit=True
            )
            self.excess_kw[net] += direction * arriving_kw
        return used_kw

    def _carry(self, path: Path, direction: int, amount_kw: float, commit: bool) -> float:
        """What comes out of `path` when its first net's devices change by `amount_kw` in `direction`."""
        for link, end in path:
            near_kw = link.limited_kw(end, end_power_kw(link, end) - direction * amount_kw, self._overloaded)
            far_kw = link.other_end_kw(end, near_kw)
            amount_kw = direction * (far_kw - end_power_kw(link, 1 - end))
            if commit:
                link.power_kw = far_kw if end else near_kw
        return amount_kw

    def _reach(self, source: str, direction: int) -> Iterator[tuple[str, Path]]:
        """Each net that a change at `source` can get through to, nearest first."""
        paths: dict[str, Path] = {source: []}
        queue = [source]
        for net in queue:
            yield net, paths[net]
            for link, end in self._links[net]:
                beyond = link.spec.nets[1 - end]
                if beyond not in paths and self._carry([(link, end)], direction, 1.0, commit=False) > _ROUNDING_KW:
                    paths[beyond] = [*paths[net], (link, end)]
                    queue.append(beyond)


def end_power_kw(device: Equipment, end: int) -> float:
    """The power into one of a device's terminals."""
    return device.other_end_kw(0, device.power_kw) if end and isinstance(device, PowerLink) else device.power_kw
