"""Did you mean: for every key that a site file may have."""

import itertools
import re
from collections import defaultdict

import pytest

from controller.api import InputError, make_site
from controller.spelling import probably_meant
from controller.text import suggest
from tests.promises.survey import site_keys
from tests.sites import battery, grid, settings

OPPOSITES = "min max", "import export", "charge discharge", "buy sell", "on off", "from to", "up down", "low high"


@pytest.fixture(scope="module")
def sections():
    """Each set of keys that stand side by side."""
    found = defaultdict(set)
    for line in site_keys():
        if ": " not in line and "." in line:
            section, _, key = line.rpartition(".")
            found[section].add(key)
    distinct = {frozenset(keys) for keys in found.values()}
    assert len(set().union(*distinct)) > 200
    return [sorted(keys) for keys in distinct]


def opposites_of(key):
    for pair in OPPOSITES:
        for one, other in itertools.permutations(pair.split()):
            if (swapped := re.sub(rf"(?<![a-z]){one}(?![a-z])", other, key)) != key:
                yield swapped


def test_no_key_is_offered_for_its_opposite_however_that_is_spelt(sections):
    pairs = [(key, opposite) for key in set().union(*sections) for opposite in opposites_of(key)]
    assert len(pairs) > 40
    for key, opposite in pairs:
        for written in (opposite, opposite.upper(), opposite.replace("_", ""), opposite + "s"):
            assert probably_meant(written, [key]) is None, written


def test_a_slip_in_any_key_is_corrected_to_that_key_or_to_one_as_near(sections):
    def slips(key):
        middle = len(key) // 2
        swapped = key[: middle - 1] + key[middle] + key[middle - 1] + key[middle + 1 :]
        return {key[:middle] + key[middle + 1 :], key[:middle] + key[middle - 1 :], swapped, key[:-1] + "q"}

    for keys in sections:
        for key in (key for key in keys if len(key) > 3):
            for written in {*slips(key), key.upper(), key.replace("_", "-")} - set(keys):
                meant = probably_meant(written, keys)
                # Such as `phaes`, which is one slip from both `phase` and `phases`.
                assert meant == key or (meant and meant.startswith(key[:-1]) and len(meant) <= len(key)), (written, key)


def test_a_key_from_elsewhere_is_taken_only_for_one_that_shares_a_word_or_all_but_a_letter(sections):
    every_key = sorted(set().union(*sections))
    for key in every_key:
        if meant := probably_meant(key, (other for other in every_key if other != key)):
            shares_a_stem = {word[:3] for word in key.split("_")} & {word[:3] for word in meant.split("_")}
            assert shares_a_stem or len(set(key) ^ set(meant)) <= 2, (key, meant)


@pytest.mark.parametrize(
    ("written", "names", "meant"),
    [
        ("mode", ["modbus", "net"], None),
        ("min_level", ["max_level", "level", "min_power"], None),
        ("max_improt", ["max_export"], None),
        ("max_power", ["max_charge", "power"], None),
        ("min_level", ["minus"], None),
        ("energy", ["every"], None),
        ("", ["a"], None),
        ("capacity_kwh", ["capacity", "initial"], "capacity"),
        ("maximum_charge", ["max_discharge", "max_charge"], "max_charge"),
        ("min_temp", ["max_temperature", "min_temperature"], "min_temperature"),
        ("export_max", ["max_import", "max_export"], "max_export"),
        ("maxDischarge", ["max_charge", "max_discharge"], "max_discharge"),
        ("Berlin", ["Europe/Dublin", "Europe/Berlin"], "Europe/Berlin"),
    ],
)
def test_what_people_write(written, names, meant):
    assert suggest(written, names) == (f"Did you mean {meant!r}?" if meant else f"Use one of: {', '.join(names)}")


def test_a_site_file_with_an_unrelated_key_gets_the_list_of_keys():
    with pytest.raises(InputError, match=r"cell\.mode: unknown key\. Use one of: .*capacity"):
        make_site(settings(1, cell=battery(mode="eco"), grid=grid()))
