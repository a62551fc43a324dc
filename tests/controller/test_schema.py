import copy

import jsonschema
import pytest
import yaml

from controller.api import InputError, load_site
from controller.examples import CONFIG
from controller.schema import site_schema
from tests.sites import battery, grid, settings, shared

VALIDATOR = jsonschema.Draft7Validator(site_schema())
WIRED = settings(
    1,
    cell=battery(preset={"system": "victron", "id": "a1"}, command={"allow_no_timeout": True}),
    grid=grid(
        {"url": "https://prices.invalid/", "shape": "awattar", "usual": "0.3 /kWh"},
        readings={"power": {"topic": "in", "minus": "out", "unit": "W", "positive": "import"}},
    ),
)


def as_an_editor_reads(path):
    """Dates are text in YAML 1.2, and so is 22:00."""
    return yaml.load(path.read_text(), type("Loader", (yaml.SafeLoader,), {"yaml_implicit_resolvers": {
        letter: [(tag, form) for tag, form in forms if tag.endswith(("bool", "null"))]
        for letter, forms in yaml.SafeLoader.yaml_implicit_resolvers.items()
    }}))  # fmt: skip


def test_it_is_a_schema_and_accepts_the_examples():
    jsonschema.Draft7Validator.check_schema(VALIDATOR.schema)
    examples = list((CONFIG / "sites").glob("*.yaml"))
    assert len(examples) >= 3
    for data in [WIRED, *map(as_an_editor_reads, examples)]:
        VALIDATOR.validate(data)


def test_it_accepts_every_shared_case_that_loads():
    accepted = 0
    for path in shared("cases").glob("*.yaml"):
        try:
            load_site(path)
        except InputError:
            continue
        VALIDATOR.validate(as_an_editor_reads(path))
        accepted += 1
    assert accepted >= 11


@pytest.mark.parametrize(
    "key",
    [
        "control",
        "control.period",
        "devices.cell.max_charge",
        "devices.cell.preset.id",
        "devices.cell.command.allow_no_timeout",
        "devices.grid.buy.usual",
        "devices.grid.readings.power.unit",
    ],
)
def test_it_rejects_a_misspelt_key(key):
    data = parent = copy.deepcopy(WIRED)
    *above, last = key.split(".")
    for part in above:
        parent = parent[part]
    parent[last + "x"] = parent[last]
    assert not VALIDATOR.is_valid(data)
