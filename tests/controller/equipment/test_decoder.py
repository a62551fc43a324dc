import json
import pickle

import pytest

from controller.api import InputError
from controller.equipment.balance import BalanceCheck
from controller.equipment.decoder import Decoder
from tests.sites import START_MS, battery, grid, site

VICTRON = {"system": "victron", "id": "a1"}
HOUSE = {"type": "load"}
ROOF = {"type": "renewable", "max_power": "5 kW"}


def power(topic, unit="W", **keys):
    return {"power": {"topic": topic, "unit": unit, **keys}}


def meter(**keys):
    return Decoder(site(1, grid=grid(readings=power("m", positive="import", **keys))))


def grid_kw(decoder, now_ms):
    return decoder.fresh(now_ms).get("grid", {}).get("power_kw")


def tell(decoder, path, value, now_ms=0):
    return decoder.take(f"N/a1/system/0/{path}", json.dumps({"value": value}).encode(), False, now_ms)


def test_phases_add_up_and_the_house_is_what_is_left():
    made = site(
        1, house=HOUSE, roof=ROOF | {"preset": VICTRON}, cell=battery(preset=VICTRON), grid=grid(preset=VICTRON)
    )
    decoder = Decoder(pickle.loads(pickle.dumps(made)))
    for path, watts in {"Ac/Grid/L1": 300, "Ac/Grid/L2": 200, "Ac/Grid/L3": None, "Dc/Pv": 2000}.items():
        tell(decoder, f"{path}/Power", watts)
    assert "power of cell" in decoder.inputs(0).statuses["house", "power_kw"].trouble
    tell(decoder, "Dc/Battery/Power", 1500)
    powers_kw = {name: readings["power_kw"] for name, readings in decoder.fresh(0).items()}
    assert powers_kw == pytest.approx({"grid": -0.5, "roof": -2, "cell": 1.5, "house": 1})


def test_a_sign_of_life_keeps_a_steady_value_but_not_one_that_was_withdrawn_or_may_have_been_missed():
    def level_after(event):
        decoder = Decoder(site(1, cell=battery(preset=VICTRON), grid=grid()))
        tell(decoder, "Dc/Battery/Soc", 55)
        event(decoder)
        decoder.take("N/a1/heartbeat", b'{"value":1}', False, 600_000)
        assert not decoder.fresh(721_000)
        return decoder.fresh(700_000).get("cell")

    assert level_after(lambda decoder: None) == {"level_pct": 55}
    assert level_after(lambda decoder: tell(decoder, "Dc/Battery/Soc", None)) is None
    assert level_after(Decoder.connection_lost) is None


def test_field_case_20_unusable_payloads_are_counted_and_the_last_value_keeps_ageing():
    decoder, topic = Decoder(site(1, cell=battery(), grid=grid())), "gridhelm/test/cell/level_pct"
    decoder.take(topic, b"55", False, 0)
    bad = (
        b"unavailable",
        b"",
        b"null",
        b"NaN",
        b"inf",
        b"1e999",
        b"55,5",
        b"{}",
        b"250",
        b"true",
        b"[" * 5000,
        b"\xff",
        b"9" * 70_000,
    )
    assert [len(decoder.take(topic, payload, False, 1000)) for payload in bad] == [1] * len(bad)
    assert (decoder.fresh(5000), decoder.inputs(5000).ages_ms(5000)) == (
        {"cell": {"level_pct": 55}},
        {("cell", "level_pct"): 5000},
    )


def test_a_retained_value_counts_only_once_its_source_shows_life():
    assert [rejection.reason for rejection in meter().take("m", b"500", True, 0)] == ["retained"]
    decoder = Decoder(site(1, grid=grid(readings=power("ha/sensor/m/state", positive="import"), alive="ha/#")))
    assert decoder.subscriptions == ["gridhelm/test/grid/present", "ha/#"]
    decoder.take("ha/sensor/m/state", b"500", True, 0)
    decoder.take("ha/sensor/other/state", b"1", True, 0)
    assert grid_kw(decoder, 0) is None
    decoder.take("ha/sensor/other/state", b"2", False, 0)
    assert grid_kw(decoder, 0) == -0.5


def test_a_device_s_own_timestamp_and_age_limit_decide():
    decoder = meter(path="w", timestamp="at", max_age="10 min")
    decoder.take("m", b'{"w": "500", "at": "2023-12-31T23:55:00"}', True, 0, START_MS)
    assert [grid_kw(decoder, now_ms) for now_ms in (300_000, 300_001)] == [-0.5, None]
    (rejection,) = decoder.take("m", b'{"w": 1, "at": "2024-01-01T01:00:00"}', False, 0, START_MS)
    assert "3,600 s ahead" in rejection.hint


def test_a_difference_is_as_old_as_its_older_term_and_a_partial_message_is_no_news():
    decoder = meter(path="w", minus="out")
    decoder.take("m", b'{"w": 0}', False, 0)
    assert grid_kw(decoder, 0) is None
    decoder.take("out", b'{"w": 700}', False, 100_000)
    assert decoder.take("m", b'{"volts": 230}', False, 110_000) == []
    assert [grid_kw(decoder, now_ms) for now_ms in (120_000, 120_001)] == [pytest.approx(0.7), None]


def test_field_case_21_watts_read_as_kilowatts_are_rejected_with_a_hint():
    decoder = Decoder(site(1, roof=ROOF | {"readings": power("pv", "kW")}, grid=grid()))
    (rejection,) = decoder.take("pv", b"3200", False, 0)
    assert (rejection.reason, decoder.fresh(0)) == ("out_of_range", {})
    assert "looks like watts" in rejection.hint


def warnings(states, derived=()):
    check = BalanceCheck(site(1, house=HOUSE, roof=ROOF, cell=battery(), grid=grid()))
    for state in states * 3:
        readings = {name: {"power_kw": kw} for name, kw in zip(("house", "roof", "cell", "grid"), state, strict=True)}
        check.observe(readings, derived)
    return check.warnings()


def test_field_case_22_the_warning_names_the_reversed_sign():
    true = [(1, -4, 1, 2), (2, 0, -0.5, -1.5), (1, -1, 0, 0)]
    assert warnings(true) == []
    assert warnings([(house, roof, cell, -tie) for house, roof, cell, tie in true]) == [
        "the powers on net main do not add up: the sign of grid's power looks reversed. Change its `positive`"
    ]
    (warning,) = warnings([(house, roof, cell, tie / 1000) for house, roof, cell, tie in true])
    assert "grid's power looks like kilowatts read as watts" in warning
    (warning,) = warnings([(-1, 0, -0.5, 1.5), (-3, 0, 0, 3)], derived=["house"])
    assert warning.startswith("house comes out negative: the sign of grid's power looks reversed")


@pytest.mark.parametrize(
    ("totals", "last_kw"), [([1000.0, 1000.2, 0, 1000.6], -2.4), ([1000.6, 0, 0.2, 0.4, 0.6], -2.4)]
)
def test_field_case_25_a_live_counter_that_drops_out_or_starts_again(totals, last_kw):
    decoder, gained_kwh, at_ms = meter(unit="kWh", max_age="1 h"), 0.0, 0
    for step, total in enumerate(totals):
        now_ms = step * 300_000
        decoder.take("m", str(total).encode(), False, now_ms)
        if total and step:
            gained_kwh -= grid_kw(decoder, now_ms) * (now_ms - at_ms) / 3_600_000
        at_ms = now_ms if total else at_ms
    assert gained_kwh == pytest.approx(0.6)
    assert grid_kw(decoder, at_ms) == pytest.approx(last_kw)


@pytest.mark.parametrize(
    ("keys", "message"),
    [
        ({"readings": power("m")}, "readings.power.positive: makers differ on this sign.*import or export"),
        ({"readings": power("m", positive="charge")}, "'charge' does not describe a grid"),
        ({"readings": power("m/#", positive="import")}, "readings.power.topic: 'm/#' has a wildcard"),
        ({"readings": power("m", "V", positive="import")}, "readings.power.unit: 'V' is not a unit of power"),
        ({"readings": {"powr": {"topic": "m"}}}, "readings.powr: .*Did you mean 'power'"),
        ({"preset": "victorn"}, "preset.system: .*Did you mean 'victron'"),
        ({"preset": "victron"}, "preset.id: this key is missing. Add the VRM portal ID"),
        ({"preset": VICTRON | {"id": "a/#"}}, "preset.id: it becomes part of a topic"),
        ({"preset": "opendtu"}, "OpenDTU has nothing for a grid"),
        ({"prest": "evcc"}, "prest: unknown key. Did you mean 'preset'"),
        ({"command": {"topic": "m", "as": "power"}}, "a grid takes no commands"),
    ],
)
def test_a_mistake_in_the_keys_is_named(keys, message):
    with pytest.raises(InputError, match=f"devices.grid.*{message}"):
        site(1, grid=grid(**keys))
