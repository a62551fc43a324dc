"""CSV files, and the care taken of the paths that results go to."""

import csv
import re

import pytest

from controller.errors import InputError
from plant_sim.reports.outputs import writing
from tests.in_process import invoke, printed_json, site_file
from tests.sites import battery, grid, load, near, recorded, settings


def columns(path):
    with path.open(encoding="utf-8-sig", newline="") as file:
        return {header: list(cells) for header, *cells in zip(*csv.reader(file), strict=True)}


def numbers(cells):
    return [float(cell) for cell in cells]


def test_a_backtests_series(tmp_path):
    path = site_file(tmp_path, settings(2, house=load(2), cells=battery("20 %"), grid=grid([0.1, 0.5])))
    invoke("backtest", path, "--policy", "rule,prescient", "--csv", tmp_path / "out.csv")
    found = columns(tmp_path / "out.csv")
    assert found["time"] == ["2024-01-01T00:00:00+00:00", "2024-01-01T01:00:00+00:00"]
    expected = {
        "grid.buy_per_kwh": [0.1, 0.5],
        "rule.cells.power_kw": [-2, 0],
        "rule.cost": [0, 1],
        "prescient.cells.energy_kwh": [2, 0],
        "prescient.grid.power_kw": [-2, 0],
        "prescient.cost": [0.2, 0],
    }
    assert {name: numbers(found[name]) for name in expected} == {name: near(v) for name, v in expected.items()}


def test_a_plans_series_can_be_read_as_a_data_file(tmp_path):
    path = site_file(tmp_path, settings(3, house=load([1, 2, 4]), grid=grid()))
    invoke("plan", path, "--csv", tmp_path / "out.csv")
    again = site_file(
        tmp_path, settings(3, house=load({"file": "out.csv", "column": "house.power_kw"}), grid=grid(1)), "b.yaml"
    )
    assert printed_json("plan", again)["cost"] == near(7)


def test_no_name_becomes_a_formula_whatever_the_locale_splits_on(tmp_path):
    names = ["=1*2", "-2", "@SUM(A1)", "a;=1*2", 'b",=1*2', "Wärmepumpe"]
    path = site_file(tmp_path, settings(2, **{name: load(1) for name in names}, grid=grid()))
    invoke("plan", path, "--csv", tmp_path / "out.csv")
    header = (tmp_path / "out.csv").read_text(encoding="utf-8").splitlines()[0]
    assert header.startswith("\ufeff")
    assert not [cell for cell in re.split("[,;]", header) if cell.lstrip('"').startswith(("=", "-", "@", "+"))]
    found = columns(tmp_path / "out.csv")
    assert {name.replace("'", "") for name in found} >= {f"{name}.power_kw" for name in names}
    assert numbers(found["grid.power_kw"]) == near([-6, -6])


def test_forecasts_stand_beside_what_happened(tmp_path):
    recorded(tmp_path / "in.csv", [1 + hour % 24 for hour in range(24 * 16)])
    count = printed_json(
        "forecast", tmp_path / "in.csv", "--train-days", 14, "--horizon", "3h", "--csv", tmp_path / "out.csv"
    )["forecasts"]
    found = columns(tmp_path / "out.csv")
    assert (len(found["time"]), len(set(found["issued"]))) == (3 * count, count)
    assert numbers(found["outcome (kW)"]) == [1 + int(time[11:13]) for time in found["time"]]
    assert numbers(found["p50 (kW)"]) == near(numbers(found["outcome (kW)"]), 2)


@pytest.mark.parametrize(
    ("flags", "problem"),
    [
        (["--csv", "data.csv"], "this command reads it"),
        (["--report", "site.yaml"], "this command reads it"),
        (["--csv", "missing/out.csv"], "there is no folder missing"),
        (["--report", "."], "it is a folder"),
        (["--report", "out", "--csv", "out"], "--report writes it too"),
    ],
)
def test_a_path_is_refused_before_the_run(tmp_path, monkeypatch, flags, problem):
    monkeypatch.chdir(tmp_path)
    site_file(tmp_path, settings(2, house=load(recorded(tmp_path / "data.csv", [1, 2])), grid=grid()))
    before = {path: path.read_bytes() for path in tmp_path.iterdir()}
    with pytest.raises(InputError, match=f"^--.*{problem}"):
        invoke("backtest", "site.yaml", *flags)
    assert {path: path.read_bytes() for path in tmp_path.iterdir()} == before


def test_an_interrupted_write_leaves_the_old_file(tmp_path):
    (path := tmp_path / "out.csv").write_text("old")

    def write():
        with writing(path) as file:
            file.write("new")
            raise KeyboardInterrupt

    with pytest.raises(KeyboardInterrupt):
        write()
    assert [found.read_text() for found in tmp_path.iterdir()] == ["old"]
