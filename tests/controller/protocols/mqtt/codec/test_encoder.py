import pytest

from controller.api import InputError
from controller.cycle.snapshot import Command
from controller.protocols.mqtt.codec.decoder import Decoder
from controller.protocols.mqtt.codec.encoder import Encoder
from controller.protocols.mqtt.codec.keepalives import Keepalives
from controller.protocols.mqtt.codec.message import Message
from controller.site.behaviours import Behaviour
from tests.sites import battery, grid, site, window

VICTRON = {"system": "victron", "id": "a1"}
POWER = {"topic": "set", "as": "power", "unit": "W", "positive": "discharge", "release": "auto", "timeout": "120 s"}


def encoder(device, **grid_keys):
    return Encoder(site(1, it=device, grid=grid(**grid_keys)))


def sent(made, power_kw, now_s=0, *steering):
    return [message.payload for message in made.encode({"it": Command(power_kw, "", *steering)}, now_s * 1000)]


def test_dead_band_gap_repeat_and_release():
    made = encoder(battery(command=POWER | {"dead_band": "100 W", "min_gap": "10 s"}))
    steps = [
        (0, 2.0, ["-2000"]),
        (5, 3.0, []),
        (10, 3.0, ["-3000"]),
        (25, 3.05, []),
        (40, 3.05, ["-3000"]),
        (41, 0.05, ["-50"]),
        (51, 0.0, ["0"]),
        (52, None, ["auto"]),
        (200, None, []),
        (201, 0.0, ["0"]),
    ]
    assert [(now_s, kw, sent(made, kw, now_s)) for now_s, kw, _ in steps] == steps


def test_a_grid_target_is_sent_as_import_and_released_by_a_last_will():
    made = encoder(battery(preset=VICTRON, command={"allow_no_timeout": True}))
    assert sent(made, 2.0, 0, Behaviour.GRID_TARGET, -3.0) == ['{"value":3000}']
    assert sent(made, None, 1) == ['{"value":null}']
    assert made.wills == [Message("W/a1/hub4/0/Overrides/Setpoint", '{"value":null}')]


@pytest.mark.parametrize(
    ("behaviour", "mode"),
    [(Behaviour.SELF_CONSUMPTION, "normal"), (Behaviour.HOLD, "hold"), (Behaviour.FULL_CHARGE, "charge")],
)
def test_a_mode_is_repeated_before_it_lapses(behaviour, mode):
    made = encoder(battery(preset="evcc"))
    messages = {now_s: sent(made, 0, now_s, behaviour) for now_s in range(61)}
    assert {now_s: said for now_s, said in messages.items() if said} == {now_s: [mode] for now_s in (0, 20, 40, 60)}
    assert made.wills == []


def test_a_setting_in_flash_is_written_once():
    command = {key: value for key, value in POWER.items() if key != "timeout"}
    made = encoder(battery(command=command | {"allow_no_timeout": True, "max_per_day": 24}))
    assert [now_s for now_s in range(0, 3600, 10) if sent(made, 1.0, now_s)] == [0]
    assert sent(made, None, 3600) == ["auto"]
    assert made.release_again({"it": 3_700_000}) == []


def test_the_power_to_expect_is_the_one_that_was_sent():
    made = encoder(battery(command=POWER | {"min_gap": "10 s"}))
    sent(made, 2.0004, 0), sent(made, 3.0, 5)
    assert made.effects_kw == {"it": pytest.approx(2.0, abs=1e-9)}


def test_a_current_is_rounded_down_and_stops_below_its_minimum():
    command = {"topic": "a", "as": "current", "voltage": "230 V", "phases": 3, "min_current": "6 A", "timeout": "1 min"}
    car = {
        "type": "ev",
        "capacity": "50 kWh",
        "target": "80 %",
        "max_charge": "11 kW",
        "window": window("18:00", "07:00"),
    }
    assert [sent(encoder(car | {"command": command}), kw) for kw in (11, 6.9, 4.1)] == [["15"], ["10"], ["0"]]


def test_a_limit_may_be_a_share_and_a_template_keeps_its_other_braces():
    command = {"topic": "a", "as": "limit", "unit": "%", "timeout": "1 min", "payload": "{0} {x.y} %s {value}"}
    assert sent(encoder({"type": "renewable", "max_power": "8 kW", "command": command}), -2) == ["{0} {x.y} %s 25"]


def test_equipment_without_a_timeout_needs_the_explicit_setting_and_a_release():
    with pytest.raises(InputError, match=r"devices.it.command: this equipment has no timeout.*allow_no_timeout: true"):
        encoder(battery(preset=VICTRON))
    endless = {key: value for key, value in POWER.items() if key not in ("timeout", "release")}
    with pytest.raises(InputError, match="nothing hands this equipment back"):
        encoder(battery(command=endless | {"allow_no_timeout": True}))
    with pytest.raises(InputError, match=r"command.repeat: the command would lapse"):
        encoder(battery(command=POWER | {"repeat": "2 min"}))
    assert encoder(battery(preset=VICTRON, command="none")).devices == set()


def test_one_keepalive_serves_a_system_and_asks_for_everything_while_a_reading_is_missing():
    made = site(1, it=battery(preset=VICTRON), grid=grid(preset=VICTRON))
    keepalives, decoder = Keepalives(made), Decoder(made)
    for path in ("Dc/Battery/Power", "Dc/Battery/Soc", "Ac/Grid/L1/Power"):
        decoder.take(f"N/a1/system/0/{path}", b'{"value": 1}', False, 20_000)
    assert keepalives.on_connect(0) == [Message("R/a1/keepalive", "")]
    assert keepalives.due(29_000, decoder.inputs(29_000)) == []
    assert "suppress-republish" in keepalives.due(30_000, decoder.inputs(30_000))[0].payload
    assert keepalives.due(60_000, decoder.inputs(60_000)) == [Message("R/a1/keepalive", "")]


def test_a_release_that_equipment_may_have_missed_is_sent_once_more_when_it_is_heard_from():
    made = encoder(battery(preset=VICTRON, command={"allow_no_timeout": True}))
    assert sent(made, None, now_s=10) == ['{"value":null}']
    assert [made.release_again({"it": heard_ms}) for heard_ms in (9000, 11_000, 12_000)] == [[], made.wills, []]
    sent(made, 1.0, 20, Behaviour.GRID_TARGET, 1.0), sent(made, None, 30), sent(made, 1, 40, Behaviour.GRID_TARGET, 1.0)
    assert made.release_again({"it": 50_000}) == []
