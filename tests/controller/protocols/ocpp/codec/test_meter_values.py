import pytest

from controller.protocols.ocpp.codec.meter_values import SampleReader
from controller.protocols.ocpp.keys import WallboxKeys
from tests.sites import START_MS, near

KEYS = WallboxKeys(id="garage", phases=3)


def sample(*values):
    (read,), _ = SampleReader(KEYS).read([entry(0, *values)])
    return read


def entry(seconds, *values):
    return {"timestamp": f"2024-01-01T01:00:{seconds:06.3f}+01:00", "sampled_value": values}


def power(value, **keys):
    return {"value": value, "measurand": "Power.Active.Import", **keys}


def current(value, **keys):
    return {"value": value, "measurand": "Current.Import", **keys}


@pytest.mark.parametrize(
    ("values", "power_kw"),
    [
        ([power("6900")], 6.9),
        ([power("6.9", unit="kW")], 6.9),
        ([power("2000", phase="L1-N"), power("2100", phase="L2"), power("50", phase="N")], 4.1),
        ([power("2000", phase="L1"), power("6900")], 6.9),
        ([current("10", phase="L1"), current("10", phase="L2"), current("10", phase="N")], 4.6),
        ([current("10")], 6.9),
        ([power("NaN"), power(""), power("5", unit="kvar"), power("12", format="SignedData")], None),
    ],
)
def test_power_is_read_in_each_form_that_wallboxes_send(values, power_kw):
    assert sample(*values).power_kw == (power_kw and near(power_kw))


def test_a_bare_value_is_the_register_and_a_level_of_zero_is_none():
    read = sample({"value": "1500"}, {"value": "0", "measurand": "SoC"})
    assert (read.time_ms, read.register_kwh, read.level_pct) == (START_MS, 1.5, None)
    assert sample({"value": "55", "measurand": "SoC", "unit": "Percent"}).level_pct == 55


SPLIT = [{"value": "1500"}, {"value": "55", "measurand": "SoC"}, *(current("16", phase=f"L{n}") for n in (1, 2, 3))]


@pytest.mark.parametrize("gap_s", [0, 0.01])
def test_entries_of_one_time_are_one_sample(gap_s):
    entries = [entry(at * gap_s, value) for at, value in enumerate(SPLIT)]
    (first, second), _ = SampleReader(KEYS).read([*entries, entry(10, current("6", phase="L1"))])
    assert (first.register_kwh, first.level_pct, first.power_kw) == (1.5, 55, near(11.04))
    assert second.power_kw == near(1.38)


def test_messages_of_one_time_are_one_sample():
    reader = SampleReader(KEYS)
    samples = [reader.read([entry(0, value)])[0][0] for value in (power("10900"), *SPLIT)]
    assert [one.power_kw for one in samples] == near(6 * [10.9])


def test_a_power_comes_from_the_register_only_if_the_wallbox_sends_none():
    def powers_kw(*first):
        entries = [entry(0, {"value": "1000"}, *first), entry(5, {"value": "55", "measurand": "SoC"})]
        return [one.power_kw for one in SampleReader(KEYS).read([*entries, entry(10, {"value": "1020"})])[0]]

    assert powers_kw() == [None, None, near(7.2)]
    assert powers_kw(power("6900")) == [near(6.9), None, None]
