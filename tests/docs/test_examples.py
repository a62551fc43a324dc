"""The manual's code runs as it is printed."""

import json
import os
import re
from pathlib import Path

import pytest
import yaml

from tests.plugins import EXAMPLES, install
from tests.processes import gridhelm
from tests.sites import grid, near, settings

ROOT = Path(__file__).parents[2]
PAGES = [ROOT / "README.md", *sorted(ROOT.glob("docs/*.md"))]


def test_the_solving_example_passes_its_own_assertions():
    names = {}
    exec(EXAMPLES["Build a network, solve it, read its prices"], names)
    assert names["plan"].cost == near(0.5)


def test_the_dynamic_programme_passes_its_own_assertions():
    names = {}
    exec(EXAMPLES["Dynamic programming"], names)
    assert names["solution"].control(1) == 1


@pytest.mark.parametrize("page", PAGES, ids=lambda page: page.name)
def test_every_link_leads_somewhere(page):
    for target, _, anchor in (link.partition("#") for link in re.findall(r"\]\((?!http)([^)]+)\)", page.read_text())):
        found = page.parent / target if target else page
        assert found.exists()
        if anchor:
            headings = re.findall(r"^#+ (.*)", found.read_text(), re.M)
            assert anchor in [re.sub(r"[^\w -]", "", heading.lower()).replace(" ", "-") for heading in headings]


def test_a_device_type_from_another_package_runs_over_mqtt(tmp_path, monkeypatch):
    monkeypatch.setenv("PYTHONPATH", str(install(tmp_path / "packages")), prepend=os.pathsep)
    stack = {"type": "electrolyser", "max_power": "2 kW", "earns": "0.2 /kWh"}
    (tmp_path / "site.yaml").write_text(yaml.safe_dump(settings(24, stack=stack, grid=grid([0.05, 0.3]))))

    policies = json.loads(gridhelm("demo", tmp_path / "site.yaml", "--json").stdout)["policies"]
    assert [policies[name]["cost_per_day"] for name in ("rule", "robust")] == near([0, -2 * 0.15])
