"""The span of time that one step of the plant covers."""

from dataclasses import dataclass

from controller.timeseries.calendar import HOUR_MS, DailyWindow
from controller.timeseries.series import Series


@dataclass(frozen=True)
class Interval:
    start_ms: int
    length_ms: int

    @property
    def end_ms(self) -> int:
        return self.start_ms + self.length_ms

    @property
    def hours(self) -> float:
        return self.length_ms / HOUR_MS

    def mean(self, series: Series) -> float:
        return series.mean(self.start_ms, self.end_ms)

    def closes(self, window: DailyWindow) -> bool:
        """Whether the window is open as the step begins and closed by its end."""
        span = window.span_at(self.start_ms)
        return span is not None and span[1] <= self.end_ms
