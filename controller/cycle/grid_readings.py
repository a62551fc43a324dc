"""What stands in for the grid's readings when they fall silent."""

import math
from collections.abc import Mapping
from dataclasses import replace

from controller.cycle.snapshot import Fault, FaultKind
from controller.devices.grid.device import Grid
from controller.devices.grid.model import EXPECTED_KW
from controller.model.offers import Moment


def with_stand_ins(
    grid: Grid, moment: Moment, fresh: Mapping[str, float], expected_kw: Mapping[str, float]
) -> tuple[Moment, list[Fault]]:
    """A stale limit is already latched in the moment. With a failsafe, silence also brings a limit of its own."""
    values, name, problems = dict(moment.values), grid.name, []
    if "power_kw" not in values and name in expected_kw and (grid.spec.tiers or grid.spec.demand_charges):
        values[EXPECTED_KW] = expected_kw[name]
    failsafe_kw, limits = grid.spec.failsafe_import_kw, {"max_import_kw", "dimmed"}
    if failsafe_kw is not None and (not limits & fresh.keys() or limits & values.keys() - fresh.keys()):
        values["max_import_kw"] = min(values.get("max_import_kw", math.inf), failsafe_kw)
        problems.append(f"no fresh limit from {name}, so it is held to its failsafe_import")
    elif any(key in values and key not in fresh for key in ("max_import_kw", "max_export_kw")) or (
        values.get("dimmed") and "dimmed" not in fresh
    ):
        problems.append(f"no fresh limit from {name}, so the last one stands")
    return replace(moment, values=values), [Fault(FaultKind.STALE, problem, name) for problem in problems]
