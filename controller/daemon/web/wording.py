"""The templates, and the words that both pages use."""

from controller.cycle.explanation import MODES, moment_in_words
from controller.status.status import Status
from controller.templating import templates_of
from controller.timeseries.calendar import DAY_MS, HOUR_MS, MINUTE_MS


def _money(amount: float) -> str:
    # Adding zero turns -0.0 into 0.0.
    return f"{round(amount, 2) + 0.0:,.2f}"


def _duration(duration_ms: float) -> str:
    units = (("days", DAY_MS), ("hours", HOUR_MS), ("minutes", MINUTE_MS))
    unit, unit_ms = next((pair for pair in units if duration_ms >= 2 * pair[1]), units[-1])
    count = round(duration_ms / unit_ms)
    return f"{count:,} {unit.removesuffix('s') if count == 1 else unit}"


TEMPLATES = templates_of("controller.daemon.web")
TEMPLATES.filters |= {"money": _money, "duration": _duration}
TEMPLATES.globals["moment_in_words"] = moment_in_words


def headline(status: Status) -> str:
    if not (status.connected or any(health.connected for health in status.links.values() if health.vital)):
        return "Not in control"
    return f"Shadow: nothing is commanded. {MODES[status.mode]}, on paper" if status.shadow else MODES[status.mode]
