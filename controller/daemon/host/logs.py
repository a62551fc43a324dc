"""Log lines that suit journald, and that a flapping fault cannot multiply."""

import logging
import os
import sys
from collections import OrderedDict

# A line may appear this many times in a span; a fault that comes and goes would otherwise fill the journal.
_REPEATS = 3
_SPAN_S = 3600.0
_LINES_REMEMBERED = 256
# syslog's priorities, which journald reads from the start of each line.
_PRIORITIES = {logging.CRITICAL: 2, logging.ERROR: 3, logging.WARNING: 4, logging.INFO: 6, logging.DEBUG: 7}


def printable(text: str) -> str:
    """The text on one line, with control characters spelt out."""
    return "".join(letter if letter.isprintable() else repr(letter)[1:-1] for letter in text)


class RepeatFilter(logging.Filter):
    def __init__(self) -> None:
        super().__init__()
        # By line: when its span began, and how often it has come since.
        self._seen: OrderedDict[str, tuple[float, int]] = OrderedDict()

    def filter(self, record: logging.LogRecord) -> bool:
        line = record.getMessage()
        began_s, count = self._seen.pop(line, (record.created, 0))
        record.remark = ""
        if not 0 <= record.created - began_s < _SPAN_S:
            record.remark = f" (and {count - _REPEATS} times unlogged)" if count > _REPEATS else ""
            began_s, count = record.created, 0
        self._seen[line] = began_s, count + 1
        if len(self._seen) > _LINES_REMEMBERED:
            self._seen.popitem(last=False)
        if count + 1 == _REPEATS:
            record.remark = " (not logged again for up to an hour)"
        return count < _REPEATS


class LineFormatter(logging.Formatter):
    def __init__(self, journal: bool) -> None:
        super().__init__()
        self._journal = journal

    def format(self, record: logging.LogRecord) -> str:
        lines = [printable(record.getMessage()) + getattr(record, "remark", "")]
        if record.exc_info:
            lines += self.formatException(record.exc_info).splitlines()
        if self._journal:
            return "\n".join(f"<{_PRIORITIES.get(record.levelno, 6)}>{line}" for line in lines)
        return f"{record.levelname} " + "\n".join(lines)


def _writes_to_journal() -> bool:
    try:
        stream = os.fstat(sys.stderr.fileno())
    except (OSError, AttributeError):
        return False
    return os.environ.get("JOURNAL_STREAM") == f"{stream.st_dev}:{stream.st_ino}"


def log_to_stderr() -> None:
    handler = logging.StreamHandler()
    handler.addFilter(RepeatFilter())
    handler.setFormatter(LineFormatter(_writes_to_journal()))
    logging.basicConfig(level=logging.WARNING, handlers=[handler])
    # aiomqtt repeats what the daemon's own messages say.
    logging.getLogger("mqtt").setLevel(logging.CRITICAL)
