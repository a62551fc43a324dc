"""The home's past, from its exports."""

import os
import sys
from dataclasses import dataclass
from pathlib import Path
from typing import Any
from zoneinfo import ZoneInfo

import numpy as np

from controller.cli import read
from controller.cli.first_site.answers import ask, can_ask
from controller.readers.flow_plausibility import require_a_homes_size
from controller.readers.flows import Flows, Named, read_flows
from controller.readers.options import UndecidedError, UnnamedError
from controller.text import printable

# A meter that is away for some minutes has not changed much meanwhile.
_HELD = "1 h"
# Beyond a fortnight the weather and the habits are others, and the gap is left out of the window.
COPIED = "14 d"
_QUESTIONS: dict[Named, str] = {
    "import": "Which is drawn from the grid",
    "export": "Which is fed into the grid",
    "load": "Which is the house's own use",
    "solar": "Which is the panels' output",
}


@dataclass(frozen=True)
class MeterHistory:
    flows: Flows
    # The keys that all its series have in the site file.
    keys: dict[str, Any]

    def devices(self) -> dict[str, Any]:
        """Without the panels' own output, the house stands for both, and goes below zero in the sun."""
        if "solar" not in self.flows.series:
            return {"house": {"type": "load", "power": self._series("net")}}
        return {
            "house": {"type": "load", "power": self._series("load")},
            "solar": {"type": "renewable", "available": self._series("solar")},
        }

    def _series(self, flow: str) -> dict[str, Any]:
        return {"file": self.keys["file"], "flow": flow} | self.keys

    @property
    def span_ms(self) -> tuple[int, int]:
        knots_ms = self.flows.series["net"].knots_ms
        return int(knots_ms[0]), int(knots_ms[-1])


def read_past(
    paths: list[Path],
    folder: Path,
    zone: ZoneInfo,
    flags: dict[str, str | None],
    named: dict[Named, list[str]],
    battery_kwh: float,
) -> MeterHistory:
    """At a terminal, what the files leave open is asked. `folder` is the site file's."""
    settings = {key: value for key, value in flags.items() if value is not None}
    with read.as_input_error({"timezone": "file-timezone"}):
        while (flows := _attempt(paths, zone, settings, named, battery_kwh)) is None:
            pass
    files = [os.path.relpath(path, folder) for path in paths]
    keys: dict[str, Any] = {"file": files if len(files) > 1 else files[0]}
    if named:
        keys["columns"] = {flow: names if len(names) > 1 else names[0] for flow, names in named.items()}
    if np.isnan(flows.series["net"].values).any():
        keys |= {"fill": _HELD, "copy_days": COPIED}
    return MeterHistory(flows, keys | settings)


def _attempt(
    paths: list[Path], zone: ZoneInfo, settings: dict[str, str], named: dict[Named, list[str]], battery_kwh: float
) -> Flows | None:
    """None if an answer has been added to `settings` or `named`."""
    options = read.read_options(**settings)
    try:
        flows = read_flows(paths, options, zone, named)
        if options.unit is None:
            require_a_homes_size(flows.series, battery_kwh, paths[0])
    except UndecidedError as error:
        if not can_ask() or error.key in settings:
            raise
        typed = ask(f"{error.problem}. Which is it: {' or '.join(error.choices)}").strip("'")
        if typed in error.choices or error.key in ("unit", "timezone", "sheet"):
            settings[error.key] = typed
    except UnnamedError as error:
        if not can_ask() or not error.names:
            raise
        _ask_columns(error, named)
    else:
        return flows
    return None


def _ask_columns(error: UnnamedError, named: dict[Named, list[str]]) -> None:
    numbered = {str(number): name for number, name in enumerate(error.names, 1)}
    for line in (f"{error.problem}:", *(f"  {number}  {name}" for number, name in numbered.items())):
        print(printable(line), file=sys.stderr)
    for flow, question in _QUESTIONS.items():
        if typed := ask(f"{question} (a number, or Enter for none)", default=""):
            named[flow] = [numbered.get(typed, typed)]
