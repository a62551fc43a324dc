import json
from contextlib import closing

import pytest
import typer
from typer.testing import CliRunner

from controller.api import InputError, load_site
from controller.cli.forget import forget
from controller.cycle.savings import Savings, Totals
from controller.daemon.state.batch import Batch
from controller.daemon.state.checkpoint_json import decode_checkpoint, decode_totals, encode
from controller.daemon.state.database import Database
from tests.in_process import site_file
from tests.loops import cycle_of, decide, readings_at
from tests.sites import HOUR_MS, grid, near, settings

SPAN = ("--from", "2024-01-02T05:30", "--to", "2024-01-02T06:30")


@pytest.fixture
def folder(tmp_path):
    """Three days at 1 kW, with an hour at 4 kW on the third and a wrong one at 700 kW on the second."""
    made = load_site(site_file(tmp_path, settings(1, house={"type": "load"}, grid=grid(demand_charge="10 /kW"))))
    cycle, savings = cycle_of(made, "rule"), Savings(made, Totals())
    for hour in range(72):
        power_kw = {30: 700, 60: 4}.get(hour, 1)
        decide(cycle, readings_at(hour, HOUR_MS, house={"power_kw": power_kw}, grid={"power_kw": -power_kw}))
        savings.record(cycle.decision)
    with closing(Database(tmp_path, "test")) as database:
        facts = {"memory": encode(cycle.checkpoint()), "totals": encode(savings.totals)}
        database.write(Batch(facts, HOUR_MS, cycle.history_since(0)))
    return tmp_path


def run(folder, *flags):
    app = typer.Typer()
    app.command()(forget)
    arguments = [str(folder / "site.yaml"), "--state", str(folder), *flags]
    return CliRunner().invoke(app, arguments, catch_exceptions=False).stdout


def stored(folder):
    with closing(Database(folder, "test")) as database:
        peak_kw = database.fact("memory", decode_checkpoint).parts["devices"]["grid"]["peak_kw"]
        return peak_kw, database.history(HOUR_MS)["house", "power_kw"].means, database.fact("totals", decode_totals)


def test_a_span_leaves_the_history_the_peak_and_the_books(folder):
    assert "peak at grid would go from 700.00 to 4.00 kW" in run(folder, *SPAN, "--dry-run")
    peak_kw, means, totals = stored(folder)
    assert (peak_kw, means.max(), totals.cost > 7000) == (700, 700, True)

    assert json.loads(run(folder, *SPAN, "--json"))["periods"] == 2
    peak_kw, means, totals = stored(folder)
    assert (peak_kw, means.max(), len(means)) == (4, 4, 69)
    # What is left is 47 hours with 50 kWh, and the first day's peak.
    assert (totals.counted_ms / HOUR_MS, totals.cost) == near((47, 0.3 * 50 + 10))
    assert totals.rule_states["grid"]["peak_kw"] <= 4


def test_the_savings_can_be_counted_from_zero(folder):
    run(folder, *SPAN, "--all-savings")
    assert stored(folder)[2] == Totals()


def test_it_refuses_a_running_daemon_a_wrong_span_and_a_wrong_directory(folder):
    with closing(Database(folder, "test")), pytest.raises(InputError, match="a daemon is using it"):
        run(folder, *SPAN)
    with pytest.raises(InputError, match="--to: it is not after --from"):
        run(folder, "--from", "2024-01-02", "--to", "2024-01-02")
    with pytest.raises(InputError, match="--from: "):
        run(folder, "--from", "yesterday", "--to", "2024-01-02")
    with pytest.raises(InputError, match="there is no state"):
        run(folder, *SPAN, "--state", str(folder / "other"))
    assert stored(folder)[0] == 700
