import pytest

from controller.api import InputError
from controller.daemon.broker import Address
from controller.daemon.messages import Messages
from controller.daemon.telemetry import RejectedError, Telemetry, parse_reading
from tests.sites import battery, grid, site, sun

BAD = [
    b"unavailable",
    b"",
    b"null",
    b"NaN",
    b"inf",
    b"1e999",
    b"250",
    b"-1",
    b"55,5",
    b"\xff\xfe",
    b'{"a": 1}',
    b"5" * 10**6,
]


@pytest.mark.parametrize("payload", BAD, ids=range(len(BAD)))
def test_a_bad_payload_leaves_the_last_value_to_age(payload):
    telemetry = Telemetry(site(1, cell=battery()))
    telemetry.take("cell", "level_pct", parse_reading("level_pct", b" 55\n"), now_ms=0)
    with pytest.raises(RejectedError):
        telemetry.take("cell", "level_pct", parse_reading("level_pct", payload), now_ms=100_000)
    assert telemetry.fresh(120_000) == {"cell": {"level_pct": 55}}
    assert telemetry.fresh(120_001) == {}


def test_21_watts_sent_as_kilowatts_are_rejected_with_a_hint():
    with pytest.raises(RejectedError, match=r"3200 is outside -10 to 10\. It looks like watts"):
        Telemetry(site(1, roof=sun(1, max_power="5 kW"), grid=grid())).take("roof", "available_kw", 3200, now_ms=0)


@pytest.mark.parametrize(
    "payload",
    [
        b"",
        b"[]",
        b"[" * 5000,
        b'{"power_kw": 1}',
        b'{"power_kw": NaN, "valid_until": "2024-01-01"}',
        b'{"power_kw": true, "valid_until": "2024-01-01"}',
        b'{"power_kw": 1, "valid_until": 5}',
    ],
    ids=range(7),
)
def test_a_bad_command_is_refused(payload):
    with pytest.raises(ValueError, match=r"[Ee]xpect|not a time"):
        Messages(site(1, cell=battery())).decode_command(payload)


@pytest.mark.parametrize("url", ["mqtt://me:hunter2@host", "http://hunter2", "mqtt://host:hunter2", "mqtt://"])
def test_a_bad_broker_url_is_refused_without_being_repeated(url):
    with pytest.raises(InputError, match="--broker") as caught:
        Address.of_broker(url)
    assert "hunter2" not in str(caught.value)
