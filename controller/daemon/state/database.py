"""The state directory, with one daemon writing to it.

A transaction in SQLite rewrites a dozen pages twice, however little it changes, and SD cards wear out. So each write
only adds a frame to `state.recent`, and those are folded into `state.sqlite` about once a day and at each stop.
"""

import contextlib
import errno
import fcntl
import logging
import os
import shutil
import sqlite3
import tempfile
import time
from collections.abc import Callable, Mapping, Sequence
from dataclasses import replace
from pathlib import Path
from typing import TypeVar

import numpy as np

from controller.cycle.forecasts.history import Periods
from controller.cycle.forecasts.horizon import Key
from controller.daemon.state import frames, tables
from controller.daemon.state.batch import Batch, Record
from controller.daemon.state.decision_log import DecisionLog
from controller.daemon.state.salvage import salvage
from controller.daemon.state.tables import DamageError
from controller.errors import InputError
from controller.realtime.disk import sync_folder

log = logging.getLogger(__name__)
T = TypeVar("T")

FILE_NAME = "state.sqlite"
# A day of quarter hours.
_WRITES_BETWEEN_FOLDS = 96
_DAMAGE_CODES = (sqlite3.SQLITE_CORRUPT, sqlite3.SQLITE_NOTADB, sqlite3.SQLITE_ERROR)
# Damage is over once it is salvaged, but its fault stands for a day, so that someone sees it.
_DAMAGE_SHOWN_S = 86_400


class Database:
    """Once it exists, no failure of the disk raises: `trouble` says what is wrong. Use it from one thread at a time."""

    def __init__(self, folder: Path, site_name: str) -> None:
        """Raises InputError if the directory is not this daemon's to use."""
        self.path = folder / FILE_NAME
        self.trouble = ""
        self._site_name = site_name
        self._recent_path = folder / "state.recent"
        # A second copy of the facts, which one bad page would otherwise take with it.
        self._spare_path = folder / "state.spare"
        # What is in `state.recent`, once that has been read.
        self._recent: list[Batch] = []
        self._decisions = DecisionLog(folder)
        self._damage: tuple[str, float] | None = None
        self._lock: int | None = None
        self._connection: sqlite3.Connection | None = None
        try:
            self._attempt(lambda connection: None, starting=True)
        except InputError:
            self._let_go()
            raise
        self.fold()

    @property
    def damage(self) -> str:
        """What was found damaged in the last day; empty if nothing was."""
        if self._damage is None:
            return ""
        message, found_s = self._damage
        return message if time.monotonic() - found_s < _DAMAGE_SHOWN_S else ""

    def close(self) -> None:
        if self._lock is not None:
            self.fold()
        self._let_go()

    def _let_go(self) -> None:
        self._disconnect()
        if self._lock is not None:
            os.close(self._lock)
            self._lock = None

    def fact(self, key: str, parse: Callable[[str], T]) -> T | None:
        """A value that `parse` refuses with ValueError counts as damage, and an earlier one is tried."""
        stored = self._attempt(tables.facts) or {}
        newest_first = [*(batch.facts for batch in reversed(self._recent)), stored, self._spare_facts()]
        for text in dict.fromkeys(facts[key] for facts in newest_first if key in facts):
            try:
                return parse(text)
            except ValueError:
                self._keep_copy(f"its {key} cannot be read")
        return None

    def facts_under(self, prefix: str) -> dict[str, str]:
        """The newest text of each fact whose key begins so."""
        oldest_first = [self._attempt(tables.facts) or {}, *(batch.facts for batch in self._recent)]
        return {key: text for facts in oldest_first for key, text in facts.items() if key.startswith(prefix)}

    def history(self, period_ms: int) -> dict[Key, Periods]:
        """Every series that was recorded with this period."""
        whole = self._attempt(lambda connection: tables.history(connection, period_ms)) or {}
        recent = [batch.history for batch in self._recent if batch.period_ms == period_ms]
        for key in {key for history in recent for key in history}:
            whole[key] = _joined([history[key] for history in (whole, *recent) if key in history])
        return whole

    def write(self, batch: Batch) -> bool:
        """False if it has to be written again."""

        def write(connection: sqlite3.Connection) -> bool:
            frames.append(self._recent_path, [batch.to_bytes()])
            self._recent.append(replace(batch, records=()))
            self._decisions.add(batch.records)
            self.trouble = ""
            return True

        written = bool(self._attempt(write))
        if written and len(self._recent) >= _WRITES_BETWEEN_FOLDS:
            self.fold()
        return written

    def fold(self) -> None:
        """Move the recent writes into the tables. A crash at any point only has this done again."""

        def fold(connection: sqlite3.Connection) -> None:
            with connection:
                for batch in self._recent:
                    tables.insert(connection, batch)
                tables.trim(connection)
            frames.replace(self._spare_path, Batch(tables.facts(connection)).to_bytes())
            self._recent_path.unlink(missing_ok=True)
            self._recent = []

        if self._recent:
            self._attempt(fold)

    def forget(self, from_ms: int, to_ms: int, facts: Mapping[str, str], dry_run: bool = False) -> int:
        """Drop a span of the history, and put `facts` in place with it. Returns how many periods it had."""

        def forget(connection: sqlite3.Connection) -> int:
            with connection:
                periods = tables.forget(connection, from_ms, to_ms)
                tables.insert(connection, Batch(facts))
                if dry_run:
                    connection.rollback()
            frames.replace(self._spare_path, Batch(tables.facts(connection)).to_bytes())
            return periods

        self.fold()
        # Writes that could not be folded in would bring the span back.
        return 0 if self._recent else self._attempt(forget) or 0

    def _spare_facts(self) -> dict[str, str]:
        try:
            return {key: text for batch in _batches(self._spare_path) for key, text in batch.facts.items()}
        except OSError:
            return {}

    def _attempt(self, work: Callable[[sqlite3.Connection], T], starting: bool = False) -> T | None:
        try:
            try:
                return work(self._connect())
            except (sqlite3.DatabaseError, DamageError) as error:
                if getattr(error, "sqlite_errorcode", sqlite3.SQLITE_CORRUPT) & 0xFF not in _DAMAGE_CODES:
                    raise
                self._salvage(error)
                return work(self._connect())
        except (sqlite3.Error, OSError, InputError, DamageError) as error:
            if starting and isinstance(error, InputError):
                raise
            self._disconnect()
            self.trouble = f"cannot write {self.path} ({getattr(error, 'strerror', None) or error})"
            return None

    def _connect(self) -> sqlite3.Connection:
        if self._connection is None:
            self._take_lock()
            self._read_recent()
            self._connection = connection = sqlite3.connect(self.path, check_same_thread=False)
            connection.text_factory = lambda text: text.decode(errors="replace")
            # Unlike a write-ahead log, this journal leaves the file readable on a full or read-only disk.
            connection.execute("PRAGMA journal_mode = TRUNCATE")
            # The file is read once and then only added to, so a cache would be wasted memory.
            connection.execute("PRAGMA cache_size = -256")
            if (verdict := connection.execute("PRAGMA quick_check(1)").fetchone()[0]) != "ok":
                raise DamageError(verdict.splitlines()[-1])
            if tables.version_of(connection, self.path) == 0 and (self._recent or self._spare_path.exists()):
                raise DamageError("it is empty")
            tables.migrate(connection, self.path)
            if not tables.check_owner(connection, self.path, self._site_name):
                with connection:
                    tables.insert(connection, Batch({"site": self._site_name}))
        return self._connection

    def _read_recent(self) -> None:
        if not self.path.exists() and not self._recent:
            # Whoever deleted the file meant to begin afresh.
            self._recent_path.unlink(missing_ok=True)
            self._spare_path.unlink(missing_ok=True)
        self._recent = self._recent or _batches(self._recent_path)

    def _disconnect(self) -> None:
        if self._connection is not None:
            self._connection.close()
            self._connection = None

    def _take_lock(self) -> None:
        """The lock is on the directory itself, so it needs no space and dies with the process."""
        folder = self.path.parent
        try:
            if self._lock is None:
                folder.mkdir(mode=0o700, parents=True, exist_ok=True)
                self._lock = os.open(folder, os.O_RDONLY)
            fcntl.flock(self._lock, fcntl.LOCK_EX | fcntl.LOCK_NB)
        except BlockingIOError:
            raise InputError(
                f"--state {folder}: another gridhelm is using it. Stop that one, or choose another directory."
            ) from None
        except OSError as error:
            if error.errno in (errno.ENOSPC, errno.EDQUOT, errno.EROFS):
                raise
            raise InputError(f"--state {folder}: cannot use it ({error.strerror}). Choose another directory.") from None

    def _salvage(self, cause: Exception) -> None:
        """The damaged file stays in place until the new one is whole, so a crash or a full disk loses no more."""
        self._disconnect()
        new = self.path.with_name("salvaged.sqlite")
        salvage(self.path, new, self._spare_facts())
        aside = self._folder_for_damage()
        shutil.copy(self.path, aside)
        for journal in self.path.parent.glob(f"{FILE_NAME}-*"):
            journal.rename(aside / journal.name)
        new.replace(self.path)
        sync_folder(self.path.parent)
        self._note_damage(str(cause), f"The damaged file is in {aside}")

    def _keep_copy(self, cause: str) -> None:
        try:
            aside = self._folder_for_damage()
            shutil.copy(self.path, aside)
            self._note_damage(cause, f"A copy of the file is in {aside}")
        except OSError as error:
            self._note_damage(cause, f"No copy could be made ({error.strerror})")

    def _folder_for_damage(self) -> Path:
        return Path(tempfile.mkdtemp(prefix=time.strftime("damaged-%Y%m%d-", time.gmtime()), dir=self.path.parent))

    def _note_damage(self, cause: str, whereabouts: str) -> None:
        message = f"the state file was damaged ({cause}), and all that could be read is kept. {whereabouts}"
        self._damage = f"{message}. Check the disk", time.monotonic()
        log.error("%s", message.replace("the", "The", 1))


def _batches(path: Path) -> list[Batch]:
    return [Batch.from_bytes(payload) for payload in frames.read(path)]


def _joined(parts: Sequence[Periods]) -> Periods:
    """As the table would hold them: a later part's period replaces an earlier one's, unless it has no mean."""
    rows = np.concatenate([np.array([part.starts_ms, part.means, part.openings]) for part in parts], axis=1)
    newest_first = rows[:, np.isfinite(rows[1])][:, ::-1]
    starts_ms, at = np.unique(newest_first[0].astype(np.int64), return_index=True)
    return Periods(starts_ms, newest_first[1, at], newest_first[2, at])


def is_in_use(folder: Path) -> bool:
    """Whether a daemon holds this state directory."""
    with contextlib.suppress(OSError), contextlib.ExitStack() as stack:
        lock = os.open(folder, os.O_RDONLY)
        stack.callback(os.close, lock)
        try:
            fcntl.flock(lock, fcntl.LOCK_SH | fcntl.LOCK_NB)
        except BlockingIOError:
            return True
    return False


def record_at(folder: Path, site_name: str, time_ms: int) -> Record | int | None:
    """The last record at or before a time; failing that the first one's time, or None. A daemon may be running."""
    path = folder / FILE_NAME
    try:
        path.stat()
        with contextlib.closing(sqlite3.connect(f"{path.absolute().as_uri()}?mode=ro", uri=True)) as connection:
            tables.version_of(connection, path)
            tables.check_owner(connection, path, site_name)
            found = DecisionLog(folder).at(time_ms), tables.record_at(connection, time_ms)
    except (sqlite3.Error, OSError) as error:
        raise InputError(
            f"--state {folder}: cannot read {FILE_NAME} there ({getattr(error, 'strerror', None) or error}). "
            "Name the directory that `gridhelm run` uses."
        ) from None
    if records := [one for one in found if isinstance(one, Record)]:
        return max(records, key=lambda record: record.time_ms)
    return min((one for one in found if isinstance(one, int)), default=None)
