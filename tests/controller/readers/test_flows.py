"""One home's two days, written out as portals and apps write them."""

import json
import zipfile
from datetime import datetime, timedelta
from zoneinfo import ZoneInfo

import numpy as np
import pytest

from controller import limits
from controller.cli.init import init
from controller.readers.column_meaning import role_of
from controller.readers.flows import read_flows
from controller.readers.gaps import filled
from controller.readers.joining import energy_kwh
from controller.readers.options import ReadOptions
from controller.timeseries.series import Recorded
from tests.sites import HOUR_MS, shared

ZONE = ZoneInfo("Europe/Berlin")
FIRST = datetime(2025, 5, 13, tzinfo=ZONE)
TIMES = [FIRST + timedelta(hours=hour) for hour in range(48)]
LOAD = [0.25 + 0.05 * (hour * 7 % 5) for hour in range(48)]
SOLAR = [max(2.0 - 0.4 * abs(hour % 24 - 13), 0.0) for hour in range(48)]
IMPORT = [max(load - sun, 0.0) for load, sun in zip(LOAD, SOLAR, strict=True)]
EXPORT = [max(sun - load, 0.0) for load, sun in zip(LOAD, SOLAR, strict=True)]
NET = np.subtract(LOAD, SOLAR)
BOTH = {"import": IMPORT, "export": EXPORT}
HOURS = range(48)


def table(columns, hours=HOURS):
    rows = (f"{TIMES[h]:%F %R}," + ",".join(f"{values[h]:.3f}" for values in columns.values()) for h in hours)
    return "\n".join([",".join(["time", *columns]), *rows])


def by_register():
    rows = (
        f"{TIMES[h]:%d.%m.%Y;%R};{name} {'HT' if 6 <= h % 24 < 22 else 'NT'};{values[h]:.3f};kWh".replace(";0.", ";0,")
        for h in HOURS
        for name, values in (("Bezug", IMPORT), ("Einspeisung", EXPORT))
    )
    return "Datum;Uhrzeit;Zählwerk;Menge;Einheit\n" + "\n".join(rows).replace(";1.", ";1,")


def titled_blocks():
    return "\n\n".join(
        f"Energy {name}\n{table({'kWh': BOTH[flow]})}"
        for flow, name in (("import", "delivered"), ("export", "received"))
    )


def days_to_a_row():
    rows = (
        f"{name},{TIMES[day]:%F}," + ",".join(f"{value:.3f}" for value in values[day : day + 24])
        for name, values in BOTH.items()
        for day in (0, 24)
    )
    return "Unit: kWh\nkind,day," + ",".join(f"H{hour}" for hour in range(1, 25)) + "\n" + "\n".join(rows)


def times_across():
    rows = (
        f"sensor.{n},{kind},kWh," + ",".join(map(str, values))
        for n, kind, values in (
            ("solar_meter_in", "grid_consumption", IMPORT),
            ("b", "grid_return", EXPORT),
            ("c", "gas_consumption", LOAD),
        )
    )
    return "entity_id,type,unit," + ",".join(time.isoformat() for time in TIMES) + "\n" + "\n".join(rows)


def hours_1_to_24():
    rows = (f"{TIMES[h]:%d/%m/%Y};{h % 24 + 1};{1000 * IMPORT[h]:.0f};{1000 * EXPORT[h]:.0f}" for h in HOURS)
    return "Fecha;Hora;Consumo (Wh);Vertido (Wh)\n" + "\n".join(rows)


def stamped_at_the_end_with_empty_cells():
    rows = (f"{TIMES[h] + timedelta(hours=1):%F %R},{IMPORT[h] or ''},{-EXPORT[h] or ''}" for h in HOURS)
    return "Meter,From\n1234,2025-05-13\ntime,UsageKwh,ProductionKwh\n" + "\n".join(rows)


def counters_with_a_total():
    day = np.array([6 <= h % 24 < 22 for h in HOURS])
    parts = {"Import T1 kWh": IMPORT * day, "Import T2 kWh": IMPORT * ~day, "Import kWh": IMPORT}
    parts |= {"Export T1 kWh": EXPORT, "Export T2 kWh": np.zeros(48)}
    rows = (
        f"{FIRST + timedelta(hours=h):%F %R}," + ",".join(f"{5000 + sum(part[:h]):.3f}" for part in parts.values())
        for h in range(49)
    )
    return "\n".join([",".join(["time", *parts]), *rows])


def nem12():
    # Market time is eight hours ahead of this home's.
    lines = ["100,NEM12,202505160400,A,B"]
    for suffix, values in (("E1", IMPORT), ("Q1", LOAD), ("B1", EXPORT)):
        padded = [""] * 8 + [f"{value:.3f}" for value in values] + [""] * 16
        lines.append(f"200,123,E1B1Q1,{suffix},{suffix},N1,M,KWH,60,")
        lines += [f"300,2025051{3 + day},{','.join(padded[24 * day : 24 * day + 24])},A" for day in range(3)]
    return "\n".join([*lines, "900"])


def green_button():
    entries = [
        f'<entry><link rel="self" href="T/{code}"/><ReadingType><flowDirection>{code}</flowDirection><uom>72</uom>'
        f"<powerOfTenMultiplier>-1</powerOfTenMultiplier></ReadingType></entry>"
        f'<entry><link rel="self" href="M/{code}"/><link rel="related" href="T/{code}"/><MeterReading/></entry>'
        for code in (1, 19)
    ]
    for code, values in ((1, IMPORT), (19, EXPORT)):
        readings = "".join(
            f"<IntervalReading><timePeriod><duration>3600</duration><start>{time.timestamp():.0f}</start></timePeriod>"
            f"<value>{10_000 * value:.0f}</value></IntervalReading>"
            for time, value in zip(TIMES, values, strict=True)
        )
        entries.append(f'<entry><link rel="self" href="M/{code}/IntervalBlock/1"/>{readings}</entry>')
    return f"<feed>{''.join(entries)}</feed>"


def signed_the_other_way():
    return table({"Grid (kW)": -NET})


def flows_between_places():
    direct = np.minimum(LOAD, SOLAR)
    return table({"Grid to home (kWh)": IMPORT, "PV to grid (kWh)": EXPORT, "PV to home (kWh)": direct})


def with_a_battery():
    charge = np.minimum(EXPORT, 0.5)
    discharge = np.minimum(IMPORT, 0.1)
    meter = {"Import (kW)": IMPORT - discharge, "Export (kW)": EXPORT - charge}
    return table(meter | {"Battery charge (kW)": charge, "Battery discharge (kW)": discharge})


@pytest.fixture
def read(tmp_path):
    def read(*texts, names=("a.csv", "b.csv"), chosen=None, **options):
        paths = [tmp_path / name for name in names[: len(texts)]]
        for path, text in zip(paths, texts, strict=True):
            path.write_text(text)
        return read_flows(paths, ReadOptions(**options), ZONE, chosen or {})

    return read


def hourly_net(flows):
    return flows.series["net"].means(round(FIRST.timestamp() * 1000) + HOUR_MS * np.arange(49))


SHAPES = [by_register, titled_blocks, days_to_a_row, times_across, hours_1_to_24, stamped_at_the_end_with_empty_cells]
SHAPES += [counters_with_a_total, nem12, green_button, signed_the_other_way, flows_between_places, with_a_battery]


@pytest.mark.parametrize("shape", SHAPES)
def test_every_shape_gives_the_same_net_load_hour_by_hour(read, shape):
    flows = read(shape())
    assert hourly_net(flows) == pytest.approx(NET, abs=2e-3)
    assert flows.warnings == []


def test_a_zip_of_days_with_the_date_only_in_each_name(tmp_path):
    with zipfile.ZipFile(tmp_path / "year.zip", "w") as archive:
        archive.writestr("read me.txt", "Your data")
        for day in (24, 0):
            rows = (f"{(h + 1) % 24:02}:00;{1000 * LOAD[h]:_.0f};{1000 * SOLAR[h]:_.0f}" for h in range(day, day + 24))
            text = ";Verbrauch [W];PV [W]\n" + "\n".join(rows).replace("_", ".")
            archive.writestr(f"days/Tag_{TIMES[day]:%Y_%m_%d}.csv", text)
    flows = read_flows([tmp_path / "year.zip"], ReadOptions(), ZONE, {})
    assert hourly_net(flows) == pytest.approx(NET)
    assert energy_kwh(flows.series["load"]) == pytest.approx(sum(LOAD))


def test_files_that_overlap_count_once_and_a_files_name_may_say_its_flow(read):
    columns = {"Import (kWh)": IMPORT, "Export (kWh)": EXPORT}
    assert hourly_net(read(table(columns, range(20, 48)), table(columns, range(30)))) == pytest.approx(NET)
    pair = [table({"Consumption (kWh)": values}) for values in (IMPORT, EXPORT)]
    assert hourly_net(read(*pair, names=("meter.csv", "meter_export.csv"))) == pytest.approx(NET)
    assert "import" in read(pair[0], names=["export.csv"]).series
    with pytest.raises(ValueError, match=r"2 different series .* 'a.csv', 'b.csv'"):
        read(pair[0], table({"Consumption (kWh)": LOAD}))
    assert hourly_net(read(*pair, chosen={"import": ["a.csv"], "export": ["b.csv"]})) == pytest.approx(NET)


def test_a_register_may_be_spelt_in_any_case_and_a_stray_one_is_placed(read):
    assert hourly_net(read(by_register().replace("Bezug NT", "BEZUG NT.", 1))) == pytest.approx(NET, abs=2e-3)
    with pytest.raises(ValueError, match=r"a\.csv:2: no other row is of 'Bezug XY'"):
        read(by_register().replace("Bezug NT", "Bezug XY", 1))


def test_a_bad_first_cell_does_not_hide_its_column(read):
    with pytest.raises(ValueError, match=r"a\.csv:2: 'about 0' is not a usable number"):
        read(table({"Load kW": LOAD, "PV kW": SOLAR}).replace(",0.000", ",about 0", 1))


def test_blocks_that_nothing_tells_apart_are_chosen_by_number(read):
    text = "\n".join(table({"Usage (kWh)": values}) for values in (EXPORT, IMPORT))
    with pytest.raises(ValueError, match="2 blocks"):
        read(text)
    assert hourly_net(read(text, chosen={"import": ["block 2"], "export": ["block 1"]})) == pytest.approx(NET)


@pytest.mark.parametrize(
    ("day", "numbers"), [("03-30", range(1, 24)), ("03-30", [1, 2, *range(4, 25)]), ("10-26", range(1, 26))]
)
def test_numbered_hours_cross_a_clock_change(read, day, numbers):
    rows = "".join(f"2025-{day},{number},{at + 1}\n" for at, number in enumerate(numbers))
    series = read("date,hour,load (kW)\n" + rows).series["load"]
    assert series.values.tolist() == list(range(1, len(numbers) + 1))
    assert set(np.diff(series.knots_ms)) == {HOUR_MS}


def test_consumption_and_production_are_the_meters_only_if_one_stops_for_the_other(read):
    assert set(read(table({"Consumption kW": IMPORT, "Production kW": EXPORT})).series) == {"import", "export", "net"}
    assert set(read(table({"Consumption kW": LOAD, "Production kW": SOLAR})).series) == {"load", "solar", "net"}


@pytest.mark.parametrize(
    ("role", "names"),
    [
        ("import", ["Netzbezug", "Énergie soutirée", "Energia prelevata", "Energy from grid", "1-1:1.8.0", "A+"]),
        ("export", ["Teruglevering", "Överskott inmatning", "Feed-in (kWh)", "Energia immessa", "A- (kWh)"]),
        ("consumption", ["15 min consumption", "Förbrukning", "Stromverbrauch"]),
        ("other", ["Import cost", "Eigenverbrauch", "Gasverbruik gas", "Battery SOC", "Reactive import"]),
    ],
)
def test_names_in_many_languages(role, names):
    assert [role_of(name) for name in names] == [role] * len(names)


@pytest.mark.parametrize(
    ("columns", "warning"),
    [
        ({"Consumption kW": IMPORT}, "this home has panels"),
        ({"Load kW": LOAD, "PV kW": np.roll(SOLAR, 10)}, "power at night"),
        ({"Import kW": np.multiply(IMPORT, [h % 24 in (6, 7, 20) for h in HOURS]), "Export kW": EXPORT}, "a battery"),
        ({"Import kW": EXPORT, "Export kW": IMPORT}, "by night than by day"),
        ({"Load kW": LOAD, "PV kW": SOLAR, "Import kW": IMPORT, "Export kW": np.zeros(48)}, "do not balance"),
    ],
)
def test_what_goes_against_common_sense_is_said(read, columns, warning):
    (said,) = read(table(columns)).warnings
    assert warning in said


def test_a_long_gap_takes_the_day_before_and_is_on_record():
    values = np.arange(96.0)
    values[[30, 50, 51, 52]] = np.nan
    series = filled(Recorded("", HOUR_MS * np.arange(97), values, HOUR_MS), HOUR_MS, 3 * HOUR_MS)
    assert series.values[[30, 50, 51, 52]].tolist() == [29, 26, 27, 28]
    assert (np.array(series.filled_ms) / HOUR_MS).tolist() == [[30, 31], [50, 53]]


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ('<!DOCTYPE feed [<!ENTITY a "aa">]><feed>&a;</feed>', "entities"),
        ("<feed>" + "<a>" * limits.XML_DEPTH, "nested past the limit"),
        ("<feed>" + "".join(f"<a{n}/>" for n in range(6000)), "kinds of tag"),
        ("<feed a='" + "a" * 5_000_000, "tag that is longer"),
        ("<feed><entry>", "not whole XML"),
    ],
    ids=["entities", "deep", "names", "long", "cut"],
)
def test_xml_past_a_limit_is_refused_alone_and_in_a_workbook(read, tmp_path, text, message):
    with pytest.raises(ValueError, match=message):
        read(text)
    with zipfile.ZipFile(tmp_path / "b.xlsx", "w") as book:
        book.writestr("[Content_Types].xml", text)
    with pytest.raises(ValueError, match=message):
        read_flows([tmp_path / "b.xlsx"], ReadOptions(), ZONE, {})


def test_a_zip_in_a_zip_or_with_too_many_files_is_refused(tmp_path):
    with zipfile.ZipFile(tmp_path / "many.zip", "w") as archive:
        for number in range(limits.ARCHIVE_FILES + 1):
            archive.writestr(f"{number}.csv", "")
    with zipfile.ZipFile(tmp_path / "inner.zip", "w") as archive:
        archive.writestr("a.csv", table({"Load kW": LOAD}))
    with zipfile.ZipFile(tmp_path / "outer.zip", "w") as archive:
        archive.write(tmp_path / "inner.zip", "inner.zip")
    for name, message in (("many", "limit of 2,000 files"), ("outer", "another zip")):
        with pytest.raises(ValueError, match=message):
            read_flows([tmp_path / f"{name}.zip"], ReadOptions(), ZONE, {})


def test_each_portals_file_gives_its_totals(tmp_path, capsys):
    for name, expected in json.loads(shared("data/portals/expected.json").read_text()).items():
        chosen = {"imported": "block 1", "exported": "block 2"} if "ambiguous" in expected["what"] else {}
        answers = {"timezone": expected["timezone"], "battery": "10kWh", "buy": "0.3"}
        init(shared(f"data/portals/{name}"), tmp_path / f"{name}.yaml", **answers, **chosen, as_json=True)
        found = json.loads(capsys.readouterr().out)["found"]
        for flow in (flow for flow in ("load", "solar", "import", "export") if expected.get(f"{flow}_kwh")):
            assert found[flow]["kwh"] == pytest.approx(expected[f"{flow}_kwh"], rel=1e-3), name
            assert (found[flow]["first"], found[flow]["step_minutes"]) == (expected["first"], expected["step_minutes"])
