"""The words of a notification."""

from collections.abc import Sequence
from dataclasses import dataclass

from controller.cycle.explanation import moment_in_words
from controller.daemon.notify.selection import Notice
from controller.site.site import Site
from controller.status.fault_advice import Severity, remedy_for, severity_of
from controller.text import printable

# A message must be readable on a phone, and stay within the 4,096 characters that ntfy and Telegram take.
_MOST_NOTICES, _LONGEST_FAULT = 6, 400
# Apprise's names, from which a service chooses an icon or a colour.
_TYPES = {Severity.NOTICE: "info", Severity.WARNING: "warning", Severity.URGENT: "failure"}


@dataclass(frozen=True)
class Message:
    """Plain text."""

    title: str
    body: str
    notify_type: str


def message_about(site: Site, notices: Sequence[Notice], shadow: bool) -> Message:
    """The faults that stand come first, from the most severe."""
    ended = [notice for notice in notices if notice.until_ms is not None]
    over = {(notice.subject, notice.since_ms) for notice in ended}
    begun = [notice for notice in notices if (notice.subject, notice.since_ms) not in over]
    begun.sort(key=lambda notice: -severity_of(notice.fault))
    paragraphs = [_paragraph(site, notice) for notice in (*begun, *ended)]
    if len(paragraphs) > _MOST_NOTICES:
        paragraphs[_MOST_NOTICES:] = [f"And {len(paragraphs) - _MOST_NOTICES} more. The page lists every fault."]
    if begun:
        severity = severity_of(begun[0].fault)
        headline, notify_type = "please note" if severity is Severity.NOTICE else "needs attention", _TYPES[severity]
    else:
        headline, notify_type = "a fault is over" if len(ended) == 1 else f"{len(ended)} faults are over", "success"
    return Message(
        _title(site, f"{headline} (shadow run)" if shadow else headline), "\n\n".join(paragraphs), notify_type
    )


def trial_message(site: Site) -> Message:
    return Message(_title(site, "a test"), "This address works. Messages about faults will arrive here.", "info")


def _title(site: Site, headline: str) -> str:
    return f"gridhelm at {printable(site.name)}: {headline}"


def _paragraph(site: Site, notice: Notice) -> str:
    words, since = printable(notice.fault.message).removesuffix("."), moment_in_words(site, notice.since_ms)
    words = words[:_LONGEST_FAULT] + ".." if len(words) > _LONGEST_FAULT else words
    if notice.until_ms is not None:
        return f"Over since {moment_in_words(site, notice.until_ms)}, after it began on {since}: {words}."
    return "\n".join(filter(None, [f"Since {since}: {words}.", remedy_for(notice.fault)]))
