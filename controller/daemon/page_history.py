"""What the page shows of the past. It joins the state's writes, and causes none of its own between quarter hours."""

from controller.cycle.decision import Decision
from controller.cycle.savings import Totals
from controller.daemon.state.checkpoint_json import past_prefixes
from controller.daemon.state.recorder import Recorder
from controller.site.site import Site
from controller.status.daily_savings import DailySavings
from controller.status.recent_history import RecentHistory


class PageHistory:
    def __init__(self, recorder: Recorder | None, shadow: bool) -> None:
        """Call it before the first write. Without a `recorder` nothing outlives the process."""
        self._recorder = recorder
        self._prefixes = past_prefixes(shadow)
        quarters, months = (recorder.database.facts_under(key).values() if recorder else () for key in self._prefixes)
        self.recent_history, self.daily_savings = RecentHistory(quarters), DailySavings(months)

    def record(self, site: Site, decision: Decision, before: Totals, after: Totals) -> None:
        news = self.recent_history.record(site, decision), self.daily_savings.record(before, after)
        if self._recorder:
            for prefix, texts in zip(self._prefixes, news, strict=True):
                self._recorder.facts |= {prefix + key: text for key, text in texts.items()}
