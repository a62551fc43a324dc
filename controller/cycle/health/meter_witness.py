"""Which power meter on a grid's net is frozen, as the other meters and the commands show.

Where every device is metered, the powers must add up, and a meter that stands still while they do not is to blame.
Where the load is derived they always add up. Then only the grid's meter can be judged: whatever the other devices
change must show on it, since a load hardly ever changes by the same amount the other way.
"""

import math
from collections.abc import Mapping

from controller.cycle.health.recent_commands import RecentCommands
from controller.cycle.snapshot import Snapshot
from controller.cycle.stand_ins import metered_signs
from controller.devices.grid.device import Grid
from controller.devices.network import Network
from controller.model.offers import clamp

# Offsets, standby draw and losses leave this much unexplained in a sound site: the larger of the two.
_SLACK_KW = 0.3
_SLACK_SHARE = 0.15
# Equipment that holds the grid at a power does so to within this.
_REGULATED_KW = 0.1
# A store at this share of its rating has no room left to regulate.
_FULL_SHARE = 0.98
# What corrects a reversed sign, and kilowatts that were read as watts.
_WRONG_FACTORS = (-1.0, 1e3)

Range = tuple[float, float]


class MeterWitness:
    def __init__(self, network: Network, grid: Grid, commands: Mapping[str, RecentCommands], lag_ms: int) -> None:
        # The devices whose meters the others have just been able to check.
        self.witnessed: set[str] = set()
        self._devices, self._grid, self._commands, self._lag_ms = network.devices, grid, commands, lag_ms
        self._signs = metered_signs(network.site, grid.spec.net)
        self._loads = {name for name in self._signs if "power_kw" in self._devices[name].spec.measures}
        self._loads -= {name for name in self._loads if self._devices[name].spec.commanded}
        self._last_kw: Mapping[str, float] = {}
        # By device: the least and the most that was unexplained since its reading last changed.
        self._gaps_kw: dict[str, Range] = {}
        # By device: the powers that the grid's present reading may include.
        self._included_kw: dict[str, Range] = {}
        # For how long, and in how many readings, something has been unexplained.
        self._wrong_ms = self._wrong_readings = 0
        # The meters whose sign or unit, if it were wrong, would explain all of that.
        self._miswired: set[str] = set()

    def frozen_meter(self, snapshot: Snapshot, still_ms: Mapping[str, int], elapsed_ms: int) -> str | None:
        """`still_ms` has the meters whose reading has come again unchanged, and for how long it has."""
        readings, grid = snapshot.readings, self._grid.name
        powers_kw = {
            name: sign * readings[name]["power_kw"]
            for name, sign in self._signs.items()
            if name not in snapshot.derived and "power_kw" in readings.get(name, {})
        }
        last_kw, self._last_kw, self.witnessed = self._last_kw, powers_kw, set()
        if not elapsed_ms or powers_kw.keys() != last_kw.keys() or not readings.get(grid, {}).get("present", 1.0):
            self._gaps_kw, self._included_kw, self._wrong_ms, self._wrong_readings = {}, {}, 0, 0
            return None
        is_closed = len(powers_kw) == len(self._signs)
        if is_closed:
            self.witnessed = set(powers_kw)
            gap_kw = self._gap_kw(powers_kw, last_kw, still_ms)
        elif grid in powers_kw and any(self._devices[load].spec.uncertain for load in self._loads - powers_kw.keys()):
            gap_kw = self._unseen_kw(powers_kw, still_ms.get(grid))
        else:
            return None
        slack_kw = max(_SLACK_KW, _SLACK_SHARE * max(map(abs, powers_kw.values())) if is_closed else 0.0)
        if not self._has_lasted(abs(gap_kw) > slack_kw, snapshot, powers_kw, slack_kw, elapsed_ms):
            return None
        return self._culprit(powers_kw, gap_kw, slack_kw, still_ms) if is_closed else grid

    def _has_lasted(
        self, is_wrong: bool, snapshot: Snapshot, powers_kw: Mapping[str, float], slack_kw: float, elapsed_ms: int
    ) -> bool:
        if not is_wrong:
            self._wrong_ms = self._wrong_readings = 0
            return False
        total_kw = sum(powers_kw.values())
        miswired = {
            n for n, kw in powers_kw.items() for by in _WRONG_FACTORS if abs(total_kw + (by - 1) * kw) < slack_kw
        }
        self._miswired = self._miswired & miswired if self._wrong_readings else miswired
        # The first reading may show a change that came only at its very end.
        self._wrong_ms += elapsed_ms if self._wrong_readings else 0
        self._wrong_readings += 1
        return self._wrong_ms >= self._lag_ms + max(snapshot.ages_ms.get(name, 0.0) for name in powers_kw)

    def _gap_kw(
        self, powers_kw: Mapping[str, float], last_kw: Mapping[str, float], still_ms: Mapping[str, int]
    ) -> float:
        """What is taken and not supplied. A load's reading may be a step ahead, so its last one counts too."""
        now_kw = sum(powers_kw.values())
        earlier_kw = now_kw + sum(last_kw[name] - powers_kw[name] for name in self._loads)
        gap_kw = clamp(0.0, min(now_kw, earlier_kw), max(now_kw, earlier_kw))
        for name in powers_kw:
            least_kw, most_kw = self._gaps_kw.get(name, (gap_kw, gap_kw)) if name in still_ms else (gap_kw, gap_kw)
            self._gaps_kw[name] = min(least_kw, gap_kw), max(most_kw, gap_kw)
        return gap_kw

    def _unseen_kw(self, powers_kw: Mapping[str, float], still_ms: int | None) -> float:
        """How far the other devices have moved since the grid's reading last did."""
        is_new = still_ms is None or not self._included_kw or self._is_regulated(powers_kw)
        others_kw = {name: kw for name, kw in powers_kw.items() if name != self._grid.name}
        followers = self._followers(powers_kw)
        for name, power_kw in others_kw.items():
            commands = self._commands.get(name)
            held_kw = commands.power_kw if commands and self._is_held(name) else None
            if is_new or name in followers:
                ends_kw = [power_kw]
                if commands and held_kw is not None:
                    ends_kw += (self._signs[name] * kw for kw in commands.range_kw(1, self._devices[name].rating_kw))
                self._included_kw[name] = min(ends_kw), max(ends_kw)
            elif held_kw is None and (still_ms or 0) <= self._lag_ms:
                # A device's own meter may show a change later than the grid's does.
                least_kw, most_kw = self._included_kw[name]
                self._included_kw[name] = min(least_kw, power_kw), max(most_kw, power_kw)
        return sum(kw - clamp(kw, *self._included_kw[name]) for name, kw in others_kw.items())

    def _is_held(self, name: str) -> bool:
        commands = self._commands.get(name)
        return commands is not None and commands.is_a_power and not self._devices[name].curtails_itself

    def _followers(self, powers_kw: Mapping[str, float]) -> list[str]:
        """The stores that may be following the grid's meter, since it shows just what they aim for."""
        return [
            name
            for name, commands in self._commands.items()
            if (self._devices[name].follows_grid_meter or commands.follows_meter) and not self._is_held(name)
            if abs(powers_kw[self._grid.name] - commands.grid_kw) <= _REGULATED_KW
        ]

    def _is_regulated(self, powers_kw: Mapping[str, float]) -> bool:
        """Whether some equipment's own control may be what keeps the grid's power still."""
        shares = (abs(powers_kw.get(n, math.nan)) / self._devices[n].rating_kw for n in self._followers(powers_kw))
        has_room = any(not (share == 0 or share > _FULL_SHARE) for share in shares)
        return has_room or abs(powers_kw[self._grid.name] - self._grid.spec.max_export_kw) <= _REGULATED_KW

    def _culprit(
        self, powers_kw: Mapping[str, float], gap_kw: float, slack_kw: float, still_ms: Mapping[str, int]
    ) -> str | None:
        """Of the meters that stood still while the gap changed, the likeliest, or the one that has stood longest."""
        if self._miswired:
            return None
        suspects: dict[tuple[int, int], list[str]] = {}
        for name, (least_kw, most_kw) in self._gaps_kw.items():
            stood_still = still_ms.get(name, -1) >= self._wrong_ms and most_kw - least_kw > slack_kw
            if stood_still and (rank := self._rank(name, powers_kw, gap_kw, slack_kw)) is not None:
                suspects.setdefault((rank, -still_ms[name]), []).append(name)
        likeliest = suspects[min(suspects)] if suspects else []
        return likeliest[0] if len(likeliest) == 1 else None

    def _rank(self, name: str, powers_kw: Mapping[str, float], gap_kw: float, slack_kw: float) -> int | None:
        """The lower, the likelier it is that this still meter is wrong. None if it cannot be the one."""
        device, sign, shown_kw = self._devices[name], self._signs[name], powers_kw[name]
        true_kw, (lowest_kw, highest_kw) = sign * (shown_kw - gap_kw), device.spec.power_range_kw
        if name == self._grid.name:
            # Any real change goes through the grid, unless something holds that still.
            return None if self._is_regulated(powers_kw) else 1
        if not lowest_kw - slack_kw <= true_kw <= highest_kw + slack_kw:
            return None
        if self._is_held(name):
            return 0 if abs(true_kw - (self._commands[name].power_kw or 0.0)) <= slack_kw else None
        if not device.spec.commanded and not device.spec.uncertain:
            return None
        # Many devices truly rest at zero.
        return 2 if shown_kw else 3 if device.curtails_itself else 4
