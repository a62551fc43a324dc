import pytest

from controller.protocols.modbus.codec.batches import RegisterRange, batched
from controller.protocols.modbus.codec.coding import LocatedRegister
from controller.protocols.modbus.keys.registers import Register


def place(low_first=False, **keys):
    return LocatedRegister(Register.model_validate({"address": 0, **keys}), 0, low_first)


def image(*words):
    return {("holding", at): word for at, word in enumerate(words)}


@pytest.mark.parametrize(
    ("keys", "words", "value"),
    [
        ({"type": "u16", "scale": 0.1}, (625,), 62.5),
        ({"type": "s16"}, (0xFF38,), -200),
        ({"type": "u32"}, (1, 2), 65538),
        ({"type": "s32", "low_first": True}, (0xFC18, 0xFFFF), -1000),
        ({"type": "f32"}, (0x447A, 0), 1000),
        ({"type": "f32", "low_first": True}, (0, 0xC47A), -1000),
        ({"type": "u16", "no_value": []}, (0xFFFF,), 65535),
    ],
)
def test_words_and_numbers_go_both_ways(keys, words, value):
    assert place(**keys).decode(image(*words)) == value
    assert place(**keys).encode(value, {}) == words


def test_a_scale_factor_is_a_power_of_ten_in_another_register():
    assert place(scale_factor=1).decode(image(1234, 0xFFFE)) == pytest.approx(12.34)
    assert place(scale_factor=1).encode(12.34, image(0, 0xFFFE)) == (1234,)


@pytest.mark.parametrize(
    ("keys", "words"),
    [
        ({"type": "u16"}, (0xFFFF,)),
        ({"type": "s32", "low_first": True}, (0, 0x8000)),
        ({"type": "f32"}, (0x7FC0, 0)),
        ({"type": "f32", "low_first": True}, (0xFFFF, 0xFF7F)),
        ({"no_value": "0xFFFE"}, (0xFFFE,)),
        ({"scale_factor": 1}, (5, 0x8000)),
        ({"type": "u32"}, (5,)),
    ],
)
def test_a_marker_or_half_a_number_is_no_value(keys, words):
    assert place(**keys).decode(image(*words)) is None


@pytest.mark.parametrize(("kind", "value"), [("u16", -1), ("s16", 40000), ("f32", 1e39)])
def test_a_number_that_does_not_fit_never_wraps_around(kind, value):
    with pytest.raises(ValueError, match="does not fit"):
        place(type=kind).encode(value, {})


def test_a_batch_keeps_to_one_table_its_gap_and_its_length():
    spans = [RegisterRange("holding", start, start + 2) for start in (0, 2, 6, 8, 20)] + [
        RegisterRange("input", 22, 23)
    ]
    assert batched(spans, max_read=9, max_gap=2) == [
        RegisterRange("holding", 0, 8),
        RegisterRange("holding", 8, 10),
        RegisterRange("holding", 20, 22),
        RegisterRange("input", 22, 23),
    ]
