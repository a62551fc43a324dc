"""The series that a feed fills."""

from dataclasses import dataclass

from controller.feeds.origin import FeedOrigin
from controller.timeseries.live import LiveSeries


@dataclass(frozen=True, eq=False)
class Feed(LiveSeries):
    """A live series, with the topic or URL that its updates come from."""

    origin: FeedOrigin | None = None
