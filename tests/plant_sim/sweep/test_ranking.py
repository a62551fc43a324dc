"""What a sweep finds, against hand calculation. These run in one process."""

import csv
import json

import pytest

from controller.errors import InputError
from tests.in_process import invoke, site_file
from tests.sites import battery, grid, load, near, recorded, settings, sun

YEAR = 365.25
SIZES = ("--vary", "devices.cells.capacity=2kWh,4kWh,8kWh")


@pytest.fixture
def home(tmp_path):
    """Each kWh of battery, up to 4, saves 0.25 a day: it moves free sun to the next hour's load."""
    devices = {"house": load([0, 4, 0]), "roof": sun([5, 0]), "cells": battery("0 %"), "grid": grid(0.25)}
    return site_file(tmp_path, settings(24, control={"policy": "rule"}, top={"currency": "EUR"}, **devices))


@pytest.fixture
def sweep(tmp_path):
    return lambda *arguments: invoke("sweep", "--workers", 1, "--resume", tmp_path / "kept.jsonl", *arguments)


def listed(done, *keys):
    return [
        [*found["choices"].values(), *(found[key] for key in keys)] for found in json.loads(done.stdout)["variants"]
    ]


def test_the_battery_to_buy_gains_most_over_its_life(home, sweep):
    done = sweep(home, *SIZES, "--buy", "cells=100+400/kWh+20/kW", "--json")
    assert listed(done, "price", "saving_per_year", "payback_years", "gain") == [
        ["4kWh", 1800, near(YEAR), near(1800 / YEAR), near(10 * YEAR - 1800)],
        ["2kWh", 1000, near(YEAR / 2), near(2000 / YEAR), near(5 * YEAR - 1000)],
        ["8kWh", 3400, near(YEAR), near(3400 / YEAR), near(10 * YEAR - 3400)],
        [0, 0, None, 0],
    ]
    assert (
        "Best buy: cells.capacity 4kWh, rule. It pays back in 4.9 years"
        in sweep(home, *SIZES, "--buy", "cells=200+400/kWh").stdout
    )


def test_buying_nothing_can_win(home, sweep):
    flags = (*SIZES, "--buy", "cells=200+400/kWh", "--years", 4)
    assert listed(sweep(home, *flags, "--json"), "buys_nothing")[0] == [True]
    assert "Buy nothing" in sweep(home, *flags).stdout


@pytest.mark.parametrize(("order", "first"), [("gain", "4kWh"), ("payback", "1kWh"), ("saving", "4kWh")])
def test_orders(home, sweep, tmp_path, order, first):
    (offers := tmp_path / "offers.yaml").write_text(
        "variants:\n"
        "  1kWh: {price: 100, set: {devices.cells.capacity: 1 kWh}}\n"
        "  8kWh: {price: 2000, set: {devices.cells.capacity: 8 kWh}}\n"
        "  4kWh: {price: 1000, set: {devices.cells.capacity: 4 kWh}}\n"
    )
    assert listed(sweep(home, "--variants", offers, "--buy", "cells", "--rank", order, "--json"))[0] == [first]


def test_a_cheaper_tariff_is_not_credited_to_the_battery(home, sweep):
    tariffs = 'devices.grid.buy=0.25/kWh,{daily: {"00:00": 0.1 /kWh, "12:00": 0.9 /kWh}}'
    found = listed(
        sweep(home, "--vary", tariffs, "--buy", "cells=1000", "--json"),
        "buys_nothing",
        "saving_per_year",
        "payback_years",
    )
    assert [row[1:] for row in found if "daily" in row[0]] == [
        [False, near(YEAR), near(1000 / (0.4 * YEAR))],
        [True, near(0.6 * YEAR), None],
    ]


def test_an_upgrade_is_judged_against_what_the_site_has(home, sweep, tmp_path):
    (offers := tmp_path / "offers.yaml").write_text(
        "variants:\n  '=larger': {price: 500, set: {devices.cells.capacity: 4 kWh}}\n"
        "  no sun: {set: {devices.roof: null}}\n"
    )
    flags = ("--set", "devices.cells.capacity=3kWh", "--variants", offers, "--csv", tmp_path / "out.csv", "--json")
    assert listed(sweep(home, *flags), "saving_per_year", "payback_years") == [
        ["=larger", near(YEAR / 4), near(2000 / YEAR)],
        [0, None],
        ["no sun", near(-0.75 * YEAR), None],
    ]
    with (tmp_path / "out.csv").open() as file:
        assert [(row["variant"], row["price"]) for row in csv.DictReader(file)] == [
            ("'=larger", "500"),
            ("", "0"),
            ("no sun", ""),
        ]


def test_a_variant_can_build_on_another(home, sweep, tmp_path):
    (offers := tmp_path / "offers.yaml").write_text(
        "variants:\n"
        "  dark: &dark {price: 1, set: {devices.roof: null}}\n"
        "  dearer: {<<: *dark, price: 2}\n"
        "  small: {<<: *dark, set: {devices.cells.capacity: 1 kWh}}\n"
    )
    found = listed(sweep(home, "--variants", offers, "--json"), "price", "cost_per_day")
    assert found[1:] == [["small", 1, near(0.75)], ["dark", 1, near(1)], ["dearer", 2, near(1)]]


def test_a_battery_that_the_site_file_lacks(home, sweep):
    added = f"devices.new={json.dumps(battery('0 %'))}"
    done = sweep(home, "--set", "devices.cells=", "--vary", added, "--buy", "new=730.5", "--json")
    assert listed(done, "payback_years") == [[added.partition("=")[2], near(2)], [None]]


def test_a_saving_that_breaks_a_limit_comes_last(home, sweep):
    flags = ("--set", "devices.cells=", "--vary", "devices.grid.max_import=3kW,5kW", "--json")
    assert listed(sweep(home, *flags), "breach_kwh", "misses_more") == [["5kW", 0, False], ["3kW", near(1), True]]


def test_sites_are_ranked_apart_and_each_window_has_its_own_baseline(home, sweep, tmp_path):
    other = site_file(tmp_path, settings(24, control={"policy": "rule"}, house=load([9, 0]), grid=grid()), "other.yaml")
    found = listed(
        sweep(home, other, "--vary", "window.to=2024-01-01T12:00,2024-01-02", "--json"),
        "site",
        "rank",
        "saving_per_year",
    )
    assert [row[1:] for row in found] == [["site", 1, 0], ["site", 2, 0], ["other", 1, 0], ["other", 2, 0]]


def test_seeds_give_an_interval(home, sweep):
    flags = (
        "--set",
        "devices.house.power={simulate: household, mean: 0.1 kW}",
        "--buy",
        "cells",
        "--seeds",
        3,
        "--json",
    )
    saving, (low, high) = listed(sweep(home, *flags), "saving_per_year", "saving_per_year_interval")[0]
    assert low < saving < high
    assert saving == near((low + high) / 2)


def test_failing_variants_cost_no_others(home, sweep, tmp_path):
    # One is refused as it is read, and the other only when it runs.
    short = json.dumps(recorded(tmp_path / "short.csv", [1, 1]))
    done = sweep(home, "--vary", f"devices.house.power=1kW,1kg,{short}", "--json")
    assert (done.exit_code, listed(done)) == (1, [["1kW"]])
    unread, unrun = (failure["error"] for failure in json.loads(done.stdout)["failed"])
    assert "'kg' is not a unit of power" in unread
    assert "outside the data" in unrun


def test_results_are_reused_only_while_their_inputs_stay(home, sweep, tmp_path, monkeypatch):
    def run():
        done = sweep(home, "--set", f"devices.house.power={json.dumps(series)}", "--buy", "cells", "--json")
        return done.stderr.split("of which ")[1][0], listed(done, "cost_per_day")

    series = recorded(tmp_path / "load.csv", [1] * 24)
    (reused, first), again = run(), run()
    assert (reused, again) == ("0", ("2", first))
    kept = tmp_path / "kept.jsonl"
    kept.write_bytes(kept.read_bytes()[:-20])
    assert [run(), run()] == [("1", first), ("2", first)]
    monkeypatch.setattr("plant_sim.sweep.runs.code_digest", lambda: "another release")
    assert run() == ("0", first)
    recorded(tmp_path / "load.csv", [1] * 23 + [2])
    assert run() == ("0", [[near(cost + 0.25)] for (cost,) in first])


@pytest.mark.parametrize(
    ("text", "problem"), [("my notes\n", "not a sweep's file"), ('{"kind": "gridhelm sweep", "format": 2}', "format 2")]
)
def test_another_file_is_never_written_to(home, sweep, tmp_path, text, problem):
    (tmp_path / "kept.jsonl").write_text(text)
    with pytest.raises(InputError, match=problem):
        sweep(home)
    assert (tmp_path / "kept.jsonl").read_text() == text


@pytest.mark.parametrize(
    ("flags", "problem"),
    [
        (["--vary", "devices.cells.capacity"], "expected KEY=A,B"),
        (["--vary", "devices.cells.capcity=1kWh,2kWh"], "Did you mean 'capacity'"),
        ([*SIZES, *SIZES], "given twice"),
        (["--buy", "cell=100"], "Did you mean 'cells'"),
        (["--buy", "cells=3.500"], "not a price"),
        (["--buy", "roof=100/kWh"], "no size in kWh"),
        (["--rank", "payback"], "nothing has a price"),
        (["--policy", "robost"], "Did you mean 'robust'"),
        (["--years", "nan"], "expected a life"),
        (["--csv", "missing/out.csv"], "there is no folder"),
    ],
)
def test_bad_input_is_refused_before_any_backtest(home, sweep, flags, problem):
    with pytest.raises(InputError, match=problem):
        sweep(home, *flags)
