"""State that a daemon wrote in each released format still opens. Never write these files again."""

import json
import shutil
from contextlib import closing
from pathlib import Path

from controller.api import load_site
from controller.daemon.state.checkpoint_json import decode_checkpoint, decode_totals
from controller.daemon.state.database import Database
from tests.loops import cycle_of
from tests.processes import gridhelm
from tests.sites import near


def test_format_1(tmp_path):
    shutil.copytree(Path(__file__).parent / "format_1", tmp_path, dirs_exist_ok=True)
    with closing(Database(tmp_path, "test")) as database:
        memory, totals = database.fact("memory", decode_checkpoint), database.fact("totals", decode_totals)
    cycle = cycle_of(load_site(tmp_path / "site.yaml"))
    cycle.restore(memory, {})
    assert [(override.device, override.action.value) for override in cycle.overrides.in_force] == [("cell", "hold")]
    assert cycle.checkpoint().parts["devices"]["cell"]["level_kwh"] == 5
    assert totals.counted_ms > 0
    output = gridhelm("explain", tmp_path / "site.yaml", "--state", tmp_path, "--at", "2024-01-01T01:30", "--json")
    told = json.loads(output.stdout)
    assert (told["commands"]["pump"]["power_kw"], told["rerun"]["same"]) == (near(1), True)
