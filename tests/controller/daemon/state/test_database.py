import shutil
import sqlite3
from contextlib import closing

import numpy as np
import pytest

from controller.api import InputError
from controller.cycle.forecasts.history import Periods
from controller.daemon.state import database as databases
from controller.daemon.state import decision_log, tables
from controller.daemon.state.batch import Batch, Record
from controller.daemon.state.checkpoint_json import decode_checkpoint
from controller.daemon.state.database import Database, record_at

KEY = ("house", "power_kw")


def history(count, first=0):
    starts_ms = 1000 * np.arange(first, first + count)
    return {KEY: Periods(starts_ms, starts_ms / 1e4, np.full(count, np.nan))}


@pytest.fixture
def path(tmp_path):
    """A closed state file with a fact, some history and a decision."""
    with closing(Database(tmp_path, "home")) as database:
        assert database.write(
            Batch({"peak": "7"}, 1000, history(5000), [Record(50, "d", b"decision", "o", b"outlook")])
        )
    return tmp_path / "state.sqlite"


def reopened(path, name="home"):
    return closing(Database(path.parent, name))


def test_what_was_written_comes_back(path):
    with reopened(path) as database:
        periods = database.history(1000)[KEY]
        assert (database.fact("peak", float), database.fact("other", float), database.history(2000)) == (7, None, {})
        assert (len(periods.means), periods.means[-1], np.isnan(periods.openings).all()) == (5000, 499.9, True)
        assert record_at(path.parent, "home", 60) == Record(50, "d", b"decision", "o", b"outlook")
        assert record_at(path.parent, "home", 49) == 50


def killed(database, tmp_path):
    """The directory as a kill would leave it."""
    return shutil.copytree(database.path.parent, tmp_path / "killed", ignore=shutil.ignore_patterns("killed"))


def test_a_kill_loses_no_write_and_a_torn_one_spoils_no_other(path, tmp_path):
    with reopened(path) as database:
        database.write(Batch({"peak": "8"}, 1000, history(1, first=5000)))
        with (tmp_path / "state.recent").open("r+b") as recent:
            recent.write(recent.read()[:-9])
        database.write(Batch({"peak": "9"}, 1000, history(2, first=5000)))
        assert database.history(1000)[KEY].starts_ms[-3:].tolist() == [4_999_000, 5_000_000, 5_001_000]
        folder = killed(database, tmp_path)
    with closing(Database(folder, "home")) as database:
        assert (database.fact("peak", float), len(database.history(1000)[KEY].means)) == (9, 5002)


def test_whichever_page_is_zeroed_the_rest_is_salvaged(path, tmp_path):
    with closing(sqlite3.connect(path)) as connection, connection:
        rows = [(at, bytes(1500)) for at in range(20)]
        connection.executemany("INSERT INTO decisions VALUES (NULL, ?, 'd', NULL, ?)", rows)
        (history_root,) = connection.execute("SELECT rootpage FROM sqlite_master WHERE name = 'history'").fetchone()
    sound, kept = path.read_bytes(), {}
    for page in range(len(sound) // 4096):
        path.write_bytes(damaged := sound[: 4096 * page] + bytes(4096) + sound[4096 * (page + 1) :])
        with reopened(path) as database:
            assert (database.fact("peak", float), database.trouble) == (7, "")
            periods = database.history(1000).get(KEY)
            kept[page + 1] = len(periods.means)
            assert periods.means.tolist() == (periods.starts_ms / 1e4).tolist()
            (aside,) = tmp_path.glob("damaged-*")
            assert str(aside) in database.damage
        assert (aside / path.name).read_bytes() == damaged
        shutil.rmtree(aside)
        with closing(sqlite3.connect(path)) as connection:
            (decisions,) = connection.execute("SELECT count(*) FROM decisions").fetchone()
        assert decisions == 20 or kept[page + 1] == 5000
    # A page holds some 200 periods, and only the root leads to them all.
    assert [page for page, periods in kept.items() if periods < 4700] == [history_root]


@pytest.mark.parametrize(
    ("damage", "least_periods"),
    [(lambda sound: b"not a database" * 100, 0), (lambda sound: b"", 0), (lambda sound: sound[:-20_000], 3500)],
    ids=["overwritten", "emptied", "cut short"],
)
def test_the_facts_outlive_the_whole_file(path, damage, least_periods):
    path.write_bytes(damage(path.read_bytes()))
    with reopened(path) as database:
        assert (database.fact("peak", float), database.write(Batch({"peak": "8"})), database.trouble) == (7, True, "")
        assert sum(len(periods.means) for periods in database.history(1000).values()) >= least_periods
        assert database.damage


def test_deleting_the_file_begins_afresh(path):
    path.unlink()
    with reopened(path) as database:
        assert (database.fact("peak", float), database.damage) == (None, "")


def test_a_value_that_no_daemon_wrote_costs_only_itself(path):
    with closing(sqlite3.connect(path)) as connection, connection:
        connection.execute("""INSERT INTO facts VALUES ('memory', '{"time_ms": []}')""")
        connection.execute("UPDATE history SET mean = 'text' WHERE start_ms = 0")
    with reopened(path) as database:
        assert database.fact("memory", decode_checkpoint) is None
        assert "its memory cannot be read" in database.damage
        assert (database.fact("peak", float), len(database.history(1000)[KEY].means)) == (7, 4999)


def test_a_full_disk_fails_the_whole_fold_and_harms_nothing(path):
    with reopened(path) as database:
        # SQLite then gives the error that it gives for a full disk. The campaign has the kernel refuse instead.
        database._connection.execute("PRAGMA max_page_count = 1")
        database.write(Batch({"peak": "9"}, 1000, history(5000, first=5000)))
        database.fold()
        assert database.trouble == f"cannot write {path} (database or disk is full)"
        assert (database.fact("peak", float), len(database.history(1000)[KEY].means)) == (9, 10_000)
        assert (database.write(Batch({})), database.trouble) == (True, "")
    assert not list(path.parent.glob("damaged-*"))


def test_a_second_daemon_and_another_site_are_refused(path):
    with reopened(path), pytest.raises(InputError, match="another gridhelm is using it"):
        Database(path.parent, "home")
    with pytest.raises(InputError, match="belongs to the site 'home'"):
        Database(path.parent, "cabin")
    with pytest.raises(InputError, match="cannot use it"):
        Database(path / "inside a file", "home")


def test_a_later_release_migrates_the_file_and_this_one_then_refuses_it(path, monkeypatch):
    with monkeypatch.context() as later:
        later.setattr(
            tables, "MIGRATIONS", (*tables.MIGRATIONS, "UPDATE facts SET key = 'peak_kw' WHERE key = 'peak';")
        )
        for _ in range(2):
            with reopened(path) as database:
                assert (database.fact("peak_kw", float), len(database.history(1000)[KEY].means)) == (7, 5000)
    migrated = path.read_bytes()
    with pytest.raises(InputError, match="a later release wrote it"):
        Database(path.parent, "home")
    assert path.read_bytes() == migrated


def test_the_state_stops_growing_and_keeps_the_newest(tmp_path, monkeypatch):
    monkeypatch.setattr(tables, "HISTORY_ROWS", 300)
    monkeypatch.setattr(decision_log, "KEPT_BYTES", 42_000)
    monkeypatch.setattr(decision_log, "FILE_BYTES", 8000)
    monkeypatch.setattr(databases, "_WRITES_BETWEEN_FOLDS", 5)
    sizes = []
    with closing(Database(tmp_path, "home")) as database:
        for at in range(60):
            record = Record(at, "d", bytes(2000), str(at), bytes(2000))
            assert database.write(Batch({}, 1000, history(100, first=100 * at), [record]))
            sizes.append(sum(path.stat().st_size for path in tmp_path.rglob("*")))
        assert database.history(1000)[KEY].starts_ms.tolist() == list(range(5_700_000, 6_000_000, 1000))
    assert sizes[-1] <= 1.1 * sizes[19]
    assert record_at(tmp_path, "home", 0) == 50
