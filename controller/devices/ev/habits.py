"""A driver's habits, from the car's past stays: when it may leave, and when it should come and with what need."""

from collections.abc import Callable, Iterable, Mapping
from functools import lru_cache
from zoneinfo import ZoneInfo

import numpy as np

from controller.readers.charges import Charge
from controller.timeseries.calendar import DAY_MS, HOUR_MS, MINUTE_MS, Floats, Instants, local_day, wall_clock_ms

# Three or four months of daily use, and 4 kB of the state file.
_STAYS_KEPT = 100
# A shorter one is a cable that was plugged in twice.
_SHORTEST_MS = 5 * MINUTE_MS
_KEY = "stay/"
# Stays are alike if they began within about this many hours of the same time of day, and any stay is a little alike.
_ALIKE_H = 2.0
_UNLIKE_WEIGHT = 0.02
# Of a working day for a day of the weekend, and the reverse.
_OTHER_DAY_WEIGHT = 0.3
# The window weighs like this many past stays that were just like the present one.
_WINDOW_WEIGHT = 0.5
# A driver who once left early may well leave this much sooner still.
_SOONER_MS = HOUR_MS
# An arrival is expected from the last eight weeks, once there is a week of them with a few stays.
_DAYS_SEEN = range(7, 57)
_LEAST_STAYS = 3


class Habits:
    """Its energies are those that were stored."""

    def __init__(self, zone: ZoneInfo, due_ms: Callable[[int], int]) -> None:
        """`due_ms` gives the deadline of a car that arrives at a time."""
        self._zone, self._due_ms = zone, lru_cache(maxsize=2 * _STAYS_KEPT)(due_ms)
        self._keep(())

    def __len__(self) -> int:
        return len(self._stays)

    def _keep(self, stays: Iterable[Charge]) -> None:
        self._stays = sorted(stays)[-_STAYS_KEPT:]
        self._saved = {f"{_KEY}{s.arrives_ms}/{s.leaves_ms}": round(s.energy_kwh, 2) for s in self._stays}

    def add(self, stays: Iterable[Charge]) -> None:
        """One that overlaps a known stay is the same one, and is passed over."""
        new = [
            stay
            for stay in sorted(stays)[-_STAYS_KEPT:]
            if stay.leaves_ms - stay.arrives_ms >= _SHORTEST_MS
            if not any(stay.arrives_ms < old.leaves_ms and old.arrives_ms < stay.leaves_ms for old in self._stays)
        ]
        self._keep([*self._stays, *new])

    def leaving_chances(self, arrived_ms: int, now_ms: int, due_ms: float, times_ms: Instants) -> Floats:
        """For a car that is still here, the chance that it has left before it is due, by each of the times."""
        if not (stays := self._before(now_ms)):
            return np.zeros(len(times_ms))
        arrivals_ms, lengths_ms = self._clock_ms(stays), np.array([s.leaves_ms - s.arrives_ms for s in stays])
        here_ms = int(wall_clock_ms(np.array([arrived_ms]), self._zone)[0])
        later_ms = (arrivals_ms - here_ms + DAY_MS // 2) % DAY_MS - DAY_MS // 2
        weights = np.exp(-((later_ms / HOUR_MS / _ALIKE_H) ** 2) / 2) + _UNLIKE_WEIGHT
        # What matters of the day is whether the next morning is a working one.
        weights *= _day_weights(arrivals_ms + DAY_MS // 2, here_ms + DAY_MS // 2)
        # An errand lasts as long as it did then, and a night ends as long before its deadline.
        allowed_ms = np.array([self._due_ms(stay.arrives_ms) - stay.arrives_ms for stay in stays])
        longer_ms = self._due_ms(arrived_ms) - arrived_ms - allowed_ms
        later_ms = np.where(np.abs(longer_ms - later_ms) < DAY_MS / 2, longer_ms, later_ms)
        overnight = (arrivals_ms + lengths_ms) // DAY_MS > arrivals_ms // DAY_MS
        leaves_ms = arrived_ms + lengths_ms + np.where(overnight, later_ms, 0)
        weights *= leaves_ms > now_ms
        soonest_ms = np.maximum(leaves_ms - _SOONER_MS, now_ms)
        gone = np.clip((times_ms[:, None] - soonest_ms) / np.maximum(leaves_ms - soonest_ms, 1), 0.0, 1.0)
        chances: Floats = gone @ (weights * (leaves_ms < due_ms)) / (weights.sum() + _WINDOW_WEIGHT)
        return chances

    def knows_arrivals(self, now_ms: int) -> bool:
        stays = self._before(now_ms)
        return len(stays) >= _LEAST_STAYS and now_ms - stays[0].arrives_ms >= _DAYS_SEEN[0] * DAY_MS

    def expected(self, now_ms: int, after_ms: int, before_ms: int) -> Charge | None:
        """The stay to expect between two times, for a car that is away at the first.

        Its energy is the mean over the days that were alike, those on which the car did not come included.
        """
        stays = self._before(now_ms)
        arrivals_ms, energies_kwh = self._clock_ms(stays), np.array([stay.energy_kwh for stay in stays])
        departures_ms = arrivals_ms + np.array([stay.leaves_ms - stay.arrives_ms for stay in stays])
        clock_now_ms, start_ms, end_ms = wall_clock_ms(np.array([now_ms, after_ms, before_ms]), self._zone)
        back_ms = DAY_MS * np.arange(1, _DAYS_SEEN[-1] + 1)
        back_ms = back_ms[(end_ms - back_ms <= clock_now_ms) & (end_ms - back_ms > arrivals_ms[0])][:, None]
        was_here = ((arrivals_ms + back_ms <= start_ms) & (departures_ms + back_ms > start_ms)).any(axis=1)
        # The present is known, and so rules out the days on which it was here by then. The future is not.
        weights = _day_weights(end_ms - back_ms[:, 0], end_ms) * ~(was_here & (after_ms <= now_ms))
        days, came = np.nonzero((arrivals_ms + back_ms > start_ms) & (arrivals_ms + back_ms < end_ms))
        weighted_kwh = weights[days] * energies_kwh[came]
        if not weighted_kwh.sum():
            return None
        arrives_ms, leaves_ms = (
            after_ms + _median(times_ms[came] + back_ms[days, 0], weighted_kwh) - int(start_ms)
            for times_ms in (arrivals_ms, departures_ms)
        )
        return Charge(arrives_ms, min(leaves_ms, before_ms), float(weighted_kwh.sum() / weights.sum()))

    def _before(self, now_ms: int) -> list[Charge]:
        """A clock that was set back leaves some in the future."""
        return [stay for stay in self._stays if stay.leaves_ms <= now_ms]

    def _clock_ms(self, stays: list[Charge]) -> Instants:
        return wall_clock_ms(np.array([stay.arrives_ms for stay in stays]), self._zone)

    def forget(self, days: range) -> None:
        self._keep(stay for stay in self._stays if local_day(stay.arrives_ms, self._zone) not in days)

    def save(self) -> Mapping[str, float]:
        return self._saved

    def restore(self, saved: Mapping[str, float]) -> None:
        spans = {key: key.removeprefix(_KEY).split("/") for key in saved if key.startswith(_KEY)}
        self._keep(Charge(int(arrives), int(leaves), saved[key]) for key, (arrives, leaves) in spans.items())


def _day_weights(clock_ms: Instants, today_ms: int) -> Floats:
    # 1970 began on a Thursday.
    weekends = (np.append(clock_ms, today_ms) // DAY_MS + 3) % 7 >= 5
    return np.where(weekends[:-1] == weekends[-1], 1.0, _OTHER_DAY_WEIGHT)


def _median(times_ms: Instants, weights: Floats) -> int:
    order = np.argsort(times_ms)
    return int(times_ms[order][np.searchsorted(np.cumsum(weights[order]), weights.sum() / 2)])
