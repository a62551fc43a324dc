"""What all wallboxes together take when gridhelm stops."""

import json

import pytest
import typer
import yaml
from typer.testing import CliRunner

from controller.api import Spec, make_site
from controller.cli.check import check
from controller.protocols.ocpp.fallback_currents import fallback_warnings
from controller.site.spec import SPEC_TYPES
from plant_sim.backtest.loop import backtest
from plant_sim.backtest.results import Result
from plant_sim.plant.plant import Plant
from tests.cars import car
from tests.sites import grid, load, near, recorded, room, settings


def car_park(count=30, top=None, wallbox=None, **devices):
    cars = {f"car{at}": car(ocpp={"id": f"box{at}", "phases": 3, **(wallbox or {})}) for at in range(count)}
    return settings(1, top=top, **cars | {"office": load(20), "grid": grid(max_import="100 kW")} | devices)


def currents_a(written):
    return [binding.settings.default_current_a for binding in make_site(written).bindings("ocpp").values()]


def released(written):
    plant = Plant(make_site(written))
    while not plant.finished:
        plant.advance()
    return -plant.equipment["grid"].power_kw, Result.of_run(plant, 0, []).breach_kwh


def checked(folder, written, *flags):
    (folder / "site.yaml").write_text(yaml.safe_dump(written, sort_keys=False))
    app = typer.Typer()
    app.command()(check)
    return CliRunner().invoke(app, [str(folder / "site.yaml"), "--offline", *flags])


def test_unstated_currents_fit_beside_the_office_and_check_names_the_cars_that_wait(tmp_path):
    # 80 kW is left, and 6 A on three phases is 4.14 kW.
    assert currents_a(car_park()) == 19 * [6] + 11 * [0]
    assert released(car_park()) == near((20 + 19 * 4.14, 0))
    result = checked(tmp_path, car_park())
    assert result.exit_code == 0
    assert "no room for them: car19, car20," in result.stdout


def test_stated_currents_that_do_not_fit_fail_the_check_and_breach_the_limit_once_released(tmp_path):
    written = car_park(wallbox={"default_current": "6 A"})
    result = checked(tmp_path, written, "--json")
    (warning,) = json.loads(result.stdout)["warnings"]
    assert result.exit_code == 1
    assert "124.2 kW beside 20 kW of other load, which is past the import limit of 100 kW" in warning
    assert released(written) == near((144.2, 44.2))
    assert backtest(make_site(written), "rule").breach_kwh == 0


def test_a_wallbox_at_its_own_rate_counts_in_full_and_keeps_no_limit():
    written = car_park(8, wallbox={"default_current": "none"})
    assert "88.32 kW beside 20 kW" in fallback_warnings(make_site(written))[0]
    assert released(written) == near((108.32, 8.32))


def test_stated_currents_come_first_and_a_higher_least_current_is_kept():
    stated = car(ocpp={"id": "last", "phases": 3, "default_current": "16 A"})
    written = car_park(3, wallbox={"min_current": "8 A"}, last=stated, grid=grid(max_import="43 kW"))
    # 43 - 20 - 11.04 leaves room for two at 5.52 kW.
    assert currents_a(written) == [8, 8, 0, 16]


def test_each_phase_of_the_fuse_is_kept():
    def garage(**wallbox):
        cars = {
            f"car{at}": car(max_charge="3.68 kW", phase=phase, ocpp={"id": f"box{at}", "phases": 1, **wallbox})
            for at, phase in enumerate((1, 1, 2, 2))
        }
        return settings(1, **cars, house=load(2.3), grid=grid(fuse={"current": "20 A", "wiring": {"house": 1}}))

    # The house has 10 A of the first phase's 20.
    assert currents_a(garage()) == [6, 0, 6, 6]
    assert "the 20 A fuse carries on phase 1" in fallback_warnings(make_site(garage(default_current="6 A")))[0]


@pytest.mark.parametrize(
    ("changes", "count"),
    [
        ({"office": {"type": "load"}}, 12),
        ({"office": {"type": "load"}, "top": {"ocpp": {"other_load": "70 kW"}}}, 7),
        ({"heating": room(max_power="30 kW")}, 12),
        ({"grid": {"type": "grid", "buy": "0.3 /kWh"}}, 30),
    ],
    ids=["unknown load", "stated load", "heat pump", "no limit"],
)
def test_the_other_load_is_what_the_site_file_tells_or_else_half_of_the_connection(changes, count):
    assert currents_a(car_park(**changes)).count(6) == count


@pytest.mark.parametrize(("runs_when_released", "count"), [(True, 12), (False, 19)])
def test_a_plugins_device_counts_at_its_rating_if_it_runs_when_released(runs_when_released, count):
    """Each wallbox takes 4.14 kW of the 80 kW that the office leaves, or of the 50 kW that the kiln then leaves."""

    class KilnSpec(Spec):
        type_name = "kiln"
        takes_rating_when_released = runs_when_released

        @property
        def power_range_kw(self):
            return 0.0, 30.0

    try:
        assert currents_a(car_park(kiln={"type": "kiln"})).count(6) == count
    finally:
        del SPEC_TYPES["kiln"]


def test_a_files_peak_is_taken_only_from_before_the_window(tmp_path):
    office = load(recorded(tmp_path / "office.csv", [10, 30, 90, 90], first_hour=-2, unit="kW"))
    assert currents_a(car_park(office=office)).count(6) == 16


def test_a_guess_at_the_other_load_gives_no_warning():
    written = car_park(20, wallbox={"default_current": "6 A"}, office={"type": "load"})
    assert fallback_warnings(make_site(written)) == []
