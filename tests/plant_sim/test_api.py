"""What a researcher does from Python: backtests, pandas Series, and policies and forecasters of their own."""

import gc
import json
import subprocess
import sys
import types
from dataclasses import asdict

import numpy as np
import pandas as pd
import pytest

from controller.api import CustomForecaster, CustomPolicy, InputError, PlanError, Site, load_site, make_site, solve
from controller.cycle.forecasts import custom
from controller.daemon.solver.worker import SolverLimits, Worker
from controller.planning.hindsight import window_outlook
from controller.policies import policy_for
from controller.policies.custom import CUSTOM_POLICIES
from controller.timeseries.series import Series
from plant_sim.api import backtest
from plant_sim.sweep import fingerprint
from tests.cars import car
from tests.in_process import printed_json, site_file
from tests.plugins import EXAMPLES, install
from tests.promises.survey import printed
from tests.sites import START, battery, grid, load, near, recorded, settings, site, window
from tests.tanks import tank

HOURS = pd.date_range(START, periods=6, freq="h", tz="UTC")


@pytest.fixture(autouse=True)
def no_plugin_outlives_its_test(monkeypatch):
    for plugins in (CUSTOM_POLICIES, custom._FORECASTERS):
        monkeypatch.setattr(plugins, "_defined", {})
    yield
    for name in [name for name in sys.modules if name.partition(".")[0] == "my_lab"]:
        del sys.modules[name]


def series(values, index=HOURS):
    return pd.Series(values, index)


def policy(schedule, **attributes):
    type("Own", (CustomPolicy,), {"name": "own", "schedule": schedule, **attributes})
    return "own"


def forecaster(forecast, **attributes):
    type("Own", (CustomForecaster,), {"name": "own", "forecast": forecast, **attributes})
    return {"forecaster": "own"}


def shop(power, hours=6, **keys):
    devices = {"oven": {"type": "load", "power": power}, "battery": battery("0 %"), "grid": grid([0.1, 0.1, 0.5])}
    return settings(hours, **(devices | keys))


def test_the_manuals_backtest_policy_and_forecaster_run_as_printed():
    names = {}
    for heading in ("Backtest with pandas", "Add a policy", "Add a forecaster"):
        exec(EXAMPLES[heading], names)
    assert names["result"].saving.against["rule"].per_year == near(2 * 365.25)
    own = backtest(names["site"], ["below_average"]).policies["below_average"]
    assert (own.cost_per_day, own.fallback_periods, own.shortfalls) == (near(7.6), 0, ())


def test_a_backtest_has_every_field_of_the_commands_json(tmp_path):
    written = shop({"simulate": "household", "mean": "1 kW"}, 3)
    path = site_file(tmp_path, written)
    said = printed_json("backtest", path, "--policy", "rule,ce", "--seeds", 2)
    returned = json.loads(json.dumps(asdict(backtest(load_site(path), ["rule", "ce"], seeds=2))))
    for name, figures in said.pop("policies").items():
        del figures["plan_ms_median"]
        assert {key: returned["policies"][name][key] for key in figures} == figures
    assert {key: returned[key] for key in said} == said


@pytest.mark.parametrize(
    ("arguments", "words"),
    [
        ({"policies": []}, "one or more"),
        ({"policies": ["robst"]}, "^policies: .*'robust'"),
        ({"seeds": 0}, "from 1 up"),
    ],
)
def test_a_backtest_refuses_what_it_cannot_run(arguments, words):
    with pytest.raises(InputError, match=words):
        backtest(make_site(shop("1 kW")), **arguments)


def test_a_series_may_stand_for_a_power_a_price_a_fee_a_reserve_a_temperature_and_a_cop():
    berlin = HOURS.tz_convert("Europe/Berlin").as_unit("s")
    devices = {
        "oven": {"type": "load", "power": series([1, 2, 3, 4, 5, 6], berlin), "forecast": series(3.0)},
        "battery": battery("0 %", reserve=series([0, 0, 0, 0, 4, 4])),
        "water": tank(cop=series(2.0), min_temperature=series([45, 45, 45, 49, 45, 45]), ambient=series(20.0)),
        "grid": grid() | {"buy": {"daily": {"00:00": "0.1 /kWh"}, "add": series(0.2)}, "sell": series(0.0)},
    }
    made = site(6, **devices)
    # The oven's 21 kWh, the reserve's 4 kWh, and 1 kWh of heat at a cop of 2.
    assert solve(made).cost == pytest.approx(0.3 * 25.5, abs=0.01)
    result = backtest(made, ["robust"]).policies["robust"]
    assert (result.cost_per_day / 4, result.fallback_periods) == (pytest.approx(0.3 * 25.5, abs=0.05), 0)


def test_a_site_keeps_its_values_when_the_series_is_changed_afterwards():
    power = series(1.0)
    made = make_site(shop(power))
    power.iloc[:] = 5.0
    assert made.devices["oven"].power_kw.extremes() == (1, 1)


@pytest.mark.parametrize(
    ("power", "words"),
    [
        (series(1.0, HOURS.tz_localize(None)), "no time zone.*tz_localize"),
        (series(1.0, HOURS[::-1]), "not in ascending order.*sort_index"),
        (series(1.0, HOURS.delete(3)), r"no rows between 2024-01-01 02:00:00\+00:00 and 2024-01-01 04:00"),
        (series(1.0, HOURS.insert(1, HOURS[1])), r"has 2024-01-01 01:00:00\+00:00 twice"),
        (series(1.0, HOURS.insert(1, pd.NaT)), "NaT"),
        (series([1, 1, np.nan, 1, np.nan, 1]), "NaN in 2 of its rows, first at 2024-01-01 02:00"),
        (series([1, None, 1, 1, 1, 1]).astype("Int64"), "NaN in 1 of"),
        (series(np.inf), "too large"),
        (series("1 kW"), "not numbers"),
        (pd.Series([1.0, 2.0]), "DatetimeIndex"),
        (series(1.0, HOURS[:1]), "two rows or more"),
        (series(1.0).to_frame(), "one of its columns"),
    ],
)
def test_an_unfit_series_is_refused_with_its_key_and_a_remedy(power, words):
    with pytest.raises(InputError, match=rf"devices\.oven\.power: .*{words}"):
        make_site(shop(power))


def test_a_series_is_refused_where_only_a_number_may_stand():
    with pytest.raises(InputError, match=r"battery\.capacity: expected energy as a number"):
        make_site(shop("1 kW", battery=battery(capacity=series(5.0))))


def test_a_backtest_without_a_series_loads_no_pandas():
    script = f"""
import sys
from controller.loading import make_site
from plant_sim.api import backtest
backtest(make_site({shop("1 kW", 2)!r}), ["rule"])
sys.exit("pandas" in sys.modules)"""
    assert subprocess.run([sys.executable, "-c", script], timeout=120).returncode == 0


def test_a_schedule_is_kept_even_at_a_loss_but_within_the_grids_limit():
    """The battery is told to buy at the dear price and sell for nothing, and the job to run in the dear hour."""
    job = {"type": "deferrable_load", "energy": "1 kWh", "max_power": "1 kW", "window": window("00:00", "04:00")}
    by_hour = {"battery": [0, 0, 5, -2], "job": [0, 0, 1, 0]}
    plans = []

    def schedule(self, outlook):
        hours = outlook.edges_ms[:-1] // 3_600_000 % 24
        plans.append(outlook.probabilities)
        return {name: np.append(powers_kw, np.zeros(20))[hours] for name, powers_kw in by_hour.items()}

    tariff = grid([0.1, 0.1, 0.5, 0.1], max_import="5 kW")
    made = make_site(shop({"simulate": "household", "mean": "0.001 kW"}, 4, job=job, grid=tariff))
    result = backtest(made, [policy(schedule, scenarios=3)]).policies["own"]
    assert (result.breach_kwh, result.shortfalls, result.fallback_periods) == (0, (), 0)
    assert result.cost_per_day / 6 == pytest.approx(5 * 0.5, abs=0.01)
    assert [len(probabilities) for probabilities in plans] == [3] * 4


@pytest.mark.parametrize(
    ("device", "power_kw", "cost_per_h"),
    [
        ({"type": "generator", "max_power": "5 kW", "energy_cost": "0.8 /kWh"}, -2, 2 * 0.8 + 1 * 0.3),
        ({"type": "generator", "max_power": "5 kW", "energy_cost": "0.1 /kWh"}, 0, 3 * 0.3),
        ({"type": "renewable", "max_power": "5 kW", "available": "3 kW"}, -1, 2 * 0.3),
        ({"type": "dump_load", "max_power": "5 kW"}, 2, 5 * 0.3),
        (tank(), 0.5, 3.5 * 0.3),
        (car(max_charge="4 kW", target="50 %"), 2, 5 * 0.3),
    ],
    ids=["dear generator", "cheap generator", "sun", "dump load", "tank", "car"],
)
def test_no_price_moves_a_device_from_its_schedule(device, power_kw, cost_per_h):
    """The load is 3 kW on average, and changes within each period, so the tracker has a difference to place."""
    house = {"type": "load", "power": series([3.5, 2.5, 2.5, 3.5], pd.date_range(HOURS[0], periods=4, freq="30min"))}
    made = site(2, control={"horizon": "2 h"}, house=house, device=device, grid=grid())
    result = backtest(made, [policy(lambda *_: {"device": power_kw})]).policies["own"]
    assert (result.cost_per_day / 24, result.fallback_periods) == (near(cost_per_h), 0)


def test_a_plain_homes_plan_shows_the_schedule_and_not_the_best_one():
    made = make_site(shop("1 kW", 3))
    plan = policy_for(made, policy(lambda self, outlook: {"battery": [0, 0, 3]})).plan(window_outlook(made, ()), 20)
    assert plan.power_kw("battery")[0] == near([0, 0, 3])


def fail(*_):
    raise ZeroDivisionError("oops")


@pytest.mark.parametrize(
    ("define", "words"),
    [
        (lambda: {"policy": policy(fail)}, "the policy own failed: ZeroDivisionError: oops"),
        (lambda: {"policy": policy(lambda *_: {}, __init__=fail)}, "the policy own failed: ZeroDivisionError"),
        (lambda: {"policy": policy(lambda *_: sys.exit(1))}, "SystemExit"),
        (lambda: {"policy": policy(lambda *_: None)}, "returned NoneType"),
        (lambda: {"policy": policy(lambda *_: {"batery": 1})}, "Did you mean 'battery'"),
        (lambda: {"policy": policy(lambda *_: {"grid": 1})}, "no device that takes a schedule"),
        (lambda: {"policy": policy(lambda *_: {"battery": [1, 2]})}, "each of the 24 periods"),
        (lambda: {"policy": policy(lambda *_: {"battery": np.nan})}, "finite"),
        (lambda: forecaster(fail), "the forecaster own failed: ZeroDivisionError: oops"),
        (lambda: forecaster(lambda *_: None, fit=fail), "the forecaster own failed: ZeroDivisionError: oops"),
        (lambda: forecaster(lambda *_: [1, 2]), "oven.power_kw needs a finite value for each of the 24 periods"),
    ],
)
def test_a_plugin_that_fails_leaves_the_site_to_its_rule(define, words, caplog):
    made = make_site(shop(series(1.0), 3, battery=battery("20 %"), control=define()))
    results = backtest(made, ["rule", made.control.policy]).policies
    own = results[made.control.policy]
    assert (own.fallback_periods, own.cost_per_day) == (3, near(results["rule"].cost_per_day))
    assert words in caplog.text
    assert caplog.text.count("Traceback") <= 1


async def test_a_policy_that_fails_in_the_solvers_process_gives_its_reason(tmp_path, monkeypatch):
    monkeypatch.setenv("PYTHONPATH", str(install(tmp_path, devices=False)), prepend=":")
    monkeypatch.syspath_prepend(tmp_path)
    # The manual's policy looks for an oven.
    made = site(2, house=load(1), battery=battery(), grid=grid())
    worker = Worker(policy_for(made, "below_average"), SolverLimits())
    try:
        with pytest.raises(PlanError, match=r"the policy below_average failed: KeyError: \('oven'"):
            await worker.plan(window_outlook(made, ()), 20)
    finally:
        await worker.stop()


def reachable(root):
    """Every object that the given data holds, and the whole of each array that it has a part of."""
    found, waiting = {}, [root]
    while waiting:
        if id(one := waiting.pop()) not in found and not isinstance(one, type | types.ModuleType | types.FunctionType):
            found[id(one)] = one
            waiting += [one.base] if isinstance(one, np.ndarray) else gc.get_referents(one)
    return found.values()


def test_plugins_are_given_nothing_of_the_future():
    """From the second day on, the load and the unpublished price have values that must not show before their time."""
    hours = pd.date_range(START, periods=72, freq="h", tz="UTC") - pd.Timedelta(days=1)
    power, price = series(1.0, hours), series(0.3, hours)
    power.iloc[26:], price.iloc[48:] = 7.77, 9.99
    given = []

    def schedule(self, outlook):
        given.append((vars(self), outlook))
        return {}

    def forecast(self, past, times):
        given.append((past, times))
        assert (past.series, len(past.values), past.latest) == ("oven.power_kw", 24 + len(given) // 2, 1)
        assert times[0] - past.times[-1] == np.timedelta64(1, "h")

    control = {"policy": policy(schedule), "horizon": "36 h", **forecaster(forecast)}
    tariff = grid() | {"buy": {"values": price, "published": "13:00"}}
    result = backtest(make_site(shop(power, 2, control=control, grid=tariff)), ["own"]).policies["own"]
    assert (result.fallback_periods, len(given)) == (0, 4)
    for one in reachable(given):
        assert not isinstance(one, Site | Series)
        assert not (isinstance(one, np.ndarray) and one.dtype == float and np.isin([7.77, 9.99], one).any())


@pytest.fixture
def installed(tmp_path, monkeypatch):
    monkeypatch.syspath_prepend(folder := install(tmp_path / "packages", devices=False))
    return folder


@pytest.mark.parametrize(
    ("control", "words"),
    [
        ({"policy": "below_avrage"}, "control.policy: .*Did you mean 'below_average'"),
        ({"policy": "absent"}, "cannot be imported .*No module named 'my_lab.absent'"),
        ({"policy": "misnamed"}, "my_lab defines no policy called 'misnamed'"),
        ({"forecaster": "same_tme"}, "control.forecaster: .*Did you mean 'same_time'"),
    ],
)
def test_a_plugin_that_is_not_there_stops_the_start(installed, tmp_path, control, words):
    with pytest.raises(InputError, match=words):
        backtest(make_site(written := shop("1 kW", control=control)))
    with pytest.raises(InputError, match=words):
        printed("check", site_file(tmp_path, written))


def test_the_forecast_command_scores_a_plugin_beside_the_built_in_forecaster(installed, tmp_path):
    """Days are at 1 kW and 3 kW in turn, so the mean of the last seven is 8/7 kW off."""
    path = recorded(tmp_path / "load.csv", np.repeat([1, 3] * 6, 24))["file"]
    flags = "--horizon", "1h", "--train-days", 8, "--forecaster", "same_time", "--report", tmp_path / "page.html"
    methods = printed_json("forecast", path, *flags)["methods"]
    assert methods["model"]["rmse"] == near([8 / 7])
    assert methods["built_in"]["rmse"] != near([8 / 7])


def test_a_sweep_runs_plugins_and_runs_them_again_once_their_source_has_changed(installed, tmp_path):
    path, journal = site_file(tmp_path, shop("1 kW", 3)), tmp_path / "sweep.jsonl"
    flags = "--policy", "below_average", "--vary", "control.forecaster=built_in,same_time", "--workers", 1

    def runs_so_far():
        assert len(printed_json("sweep", path, *flags, "--resume", journal)["variants"]) == 2
        return len(journal.read_text().splitlines())

    before = runs_so_far()
    assert runs_so_far() == before
    (installed / "my_lab/more.py").write_text("CHANGED = True")
    fingerprint._source_digest.cache_clear()
    assert runs_so_far() > before
