import pytest

from controller.api import InputError
from controller.protocols.mqtt.options import broker_address
from controller.protocols.mqtt.topics import Messages
from tests.sites import battery, site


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
        broker_address(url)
    assert "hunter2" not in str(caught.value)
