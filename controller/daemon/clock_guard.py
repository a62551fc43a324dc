"""Whether the clock can be believed. Prices, windows and each command's expiry all depend on it."""

from controller.realtime.clocks import Beat
from controller.site.site import Site
from controller.timeseries.calendar import DAY_MS, MINUTE_MS

# The start of 2025. A gateway without a clock battery boots at 1970 or at its firmware's date.
_EARLIEST_MS = 1_735_689_600_000
# A time service corrects a drift by less than this.
_SLACK_MS = 2 * MINUTE_MS
# A clock that jumps while running and stays there for this long, and for two periods, was set on purpose.
_JUMP_PATIENCE_MS = 15 * MINUTE_MS
# One that starts behind the saved state is most likely waiting for a time service. Only after this
# long is it likelier that the saved time was the wrong one.
_BOOT_PATIENCE_MS = DAY_MS


class ClockGuard:
    def __init__(self, saved_ms: int | None, replay: bool) -> None:
        """A `replay` may be of any date, and may begin its window again."""
        self._saved_ms, self._replay = saved_ms, replay
        self._trusted: Beat | None = None
        self._doubted_since_ms: float | None = None

    def doubt(self, site: Site, beat: Beat) -> str:
        """Why the beat's time is not believed; empty if it is."""
        if beat.time_ms < _EARLIEST_MS and not self._replay:
            return "the clock has not been set"
        begins_again = self._replay and site.window is not None and beat.time_ms == site.window.from_ms
        if not begins_again and (doubt := self._jump(beat)):
            if self._doubted_since_ms is None:
                self._doubted_since_ms = beat.steady_ms
            booting = self._trusted is None and not self._replay
            patience_ms = _BOOT_PATIENCE_MS if booting else max(_JUMP_PATIENCE_MS, 2 * site.control.period_ms)
            if beat.steady_ms - self._doubted_since_ms < patience_ms:
                return doubt
        self._trusted, self._doubted_since_ms = beat, None
        return ""

    def _jump(self, beat: Beat) -> str:
        if (last := self._trusted) is None:
            behind = self._saved_ms is not None and beat.time_ms < self._saved_ms - _SLACK_MS
            return "the clock is behind the saved state" if behind else ""
        if beat.time_ms < last.time_ms - _SLACK_MS:
            return "the clock has jumped back"
        leap_ms = (beat.time_ms - last.time_ms) - (beat.steady_ms - last.steady_ms)
        return "the clock has jumped ahead" if leap_ms > DAY_MS else ""
