import json
import pickle

import pytest

from controller.api import InputError
from controller.protocols.mqtt.codec.decoder import Decoder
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


def test_unusable_payloads_are_counted_and_the_last_value_keeps_ageing():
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
    assert [topic for topic in decoder.subscriptions if not topic.startswith("gridhelm/")] == ["ha/#"]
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


def test_watts_read_as_kilowatts_are_rejected_with_a_hint():
    decoder = Decoder(site(1, roof=ROOF | {"readings": power("pv", "kW")}, grid=grid()))
    (rejection,) = decoder.take("pv", b"3200", False, 0)
    assert (rejection.reason, decoder.fresh(0)) == ("out_of_range", {})
    assert "looks like watts" in rejection.hint


@pytest.mark.parametrize(
    ("totals", "last_kw"), [([1000.0, 1000.2, 0, 1000.6], -2.4), ([1000.6, 0, 0.2, 0.4, 0.6], -2.4)]
)
def test_a_live_counter_that_drops_out_or_starts_again(totals, last_kw):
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


def test_an_error_code_on_one_phase_is_refused():
    decoder = meter(plus="n")
    for topic, payload in (("m", b"100"), ("n", b"200")):
        decoder.take(topic, payload, False, 0)
    (rejection,) = decoder.take("n", b"65535", False, 1000)
    assert (rejection.reason, grid_kw(decoder, 1000)) == ("out_of_range", pytest.approx(-0.3))


def test_a_retained_alarm_limit_or_lost_grid_counts_however_old():
    decoder = Decoder(site(1, cell=battery(), grid=grid()))
    sent = {"cell/alarm": b"true", "cell/max_charge_kw": b"1", "cell/level_pct": b"50", "grid/present": b"false"}
    for topic, payload in sent.items():
        decoder.take(f"gridhelm/test/{topic}", payload, True, 0)
    assert decoder.fresh(600_000) == {"cell": {"alarm": 1, "max_charge_kw": 1}, "grid": {"present": 0}}
    assert decoder.inputs(600_000).heard_ms() == {}


def test_a_failed_meter_behind_evcc_goes_stale_although_evcc_runs_on():
    decoder = Decoder(site(1, grid=grid(preset="evcc")))
    decoder.take("evcc/site/grid/power", b"500", False, 0)
    for now_ms in range(0, 130_000, 10_000):
        decoder.take("evcc/updated", b"1", False, now_ms)
    assert [grid_kw(decoder, now_ms) for now_ms in (120_000, 120_001)] == [-0.5, None]
    assert decoder.inputs(100_000).snapshot(0, 0).ages_ms == {"grid": 100_000}


class Statestream:
    def __init__(self):
        preset = {"system": "home_assistant", "base": "ha", "id": "pv", "unit": "W"}
        self.decoder = Decoder(site(1, roof=ROOF | {"preset": preset}, grid=grid()))

    def send(self, watts, retained=False):
        self.decoder.take("ha/sensor/pv/state", str(watts).encode(), retained, 0)

    def say(self, *words):
        for word in words:
            self.decoder.take("homeassistant/status", word, False, 0)

    def roof_kw(self, now_ms=0):
        self.decoder.take("ha/sensor/other/state", b"1", False, now_ms)
        return self.decoder.fresh(now_ms).get("roof", {}).get("power_kw")


@pytest.mark.parametrize("words", [(b"offline", b"online"), (b"offline",), (b"online",)])
def test_what_statestream_sent_before_a_restart_is_not_fresh_even_if_the_broker_replays_it(words):
    stream = Statestream()
    stream.send(3100)
    assert stream.roof_kw() == -3.1
    stream.say(*words)
    assert stream.roof_kw() is None
    stream.decoder.connection_lost()
    stream.send(3100, retained=True)
    assert stream.roof_kw() is None
    stream.send(20)
    assert stream.roof_kw() == -0.02


def test_a_value_that_comes_just_before_the_birth_message_is_kept():
    stream = Statestream()
    stream.say(b"offline")
    stream.send(0)
    stream.say(b"online")
    assert stream.roof_kw() == 0


@pytest.mark.parametrize(("watts", "later_kw"), [(3100, None), (0, 0)])
def test_a_retained_power_that_never_moves_is_believed_for_long_only_if_it_is_zero(watts, later_kw):
    stream = Statestream()
    stream.send(watts, retained=True)
    shown_kw = [stream.roof_kw(60_000 * minute) for minute in range(15)]
    assert (shown_kw[0], shown_kw[-1]) == (-watts / 1000, later_kw)


def test_a_steady_sensor_that_statestream_has_never_sent_is_a_fault_with_the_remedy():
    stream = Statestream()
    assert (stream.decoder.faults(0), stream.roof_kw()) == ([], None)
    (fault,) = stream.decoder.faults(0)
    assert fault.message.startswith("roof is waiting for a value on ha/sensor/pv/state. Statestream sends only changes")
    assert "Have an automation" in stream.decoder.inputs(0).statuses["roof", "power_kw"].trouble
    stream.send(0)
    assert stream.decoder.faults(0) == []


def test_a_replay_of_the_value_that_is_held_leaves_it_fresh():
    stream = Statestream()
    stream.send(500)
    stream.send(500, retained=True)
    assert stream.decoder.fresh(1000)["roof"] == {"power_kw": -0.5}


def test_a_message_that_comes_after_the_step_took_its_time_is_fresh():
    decoder = meter()
    decoder.take("m", b"500", False, 1200)
    assert grid_kw(decoder, 1000) == -0.5
