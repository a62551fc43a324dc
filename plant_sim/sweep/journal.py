"""The file from which a sweep resumes: JSON lines, a header and then a result for each finished run."""

import json
import os
from dataclasses import asdict
from pathlib import Path
from typing import Any

from controller.errors import InputError
from controller.model.plan import Shortfall
from plant_sim.backtest.results import Result

_KIND, _FORMAT = "gridhelm sweep", 1


class Journal:
    """Lines are only ever added, so sweeps can share a file, and a crash damages at most the last line."""

    def __init__(self, path: Path) -> None:
        self.path = path
        self.results: dict[str, Result] = {}
        try:
            with path.open("a+b") as file:
                file.seek(0)
                if header := file.readline(1000):
                    self._check(header)
                else:
                    file.write(json.dumps({"kind": _KIND, "format": _FORMAT}).encode())
                    return
                for line in file:
                    self._read(line)
        except OSError as error:
            raise self._unusable(error) from None

    def _check(self, line: bytes) -> None:
        header = _parsed(line)
        if header.get("kind") != _KIND:
            raise InputError(f"--resume: {self.path} is not a sweep's file, so it is left alone. Choose another path.")
        if header.get("format") != _FORMAT:
            raise InputError(
                f"--resume: {self.path} is in format {header.get('format')}, and this release reads format {_FORMAT}. "
                "Upgrade gridhelm, or choose another path."
            )

    def _read(self, line: bytes) -> None:
        entry = _parsed(line)
        try:
            shortfalls = tuple(Shortfall(**shortfall) for shortfall in entry["result"]["shortfalls"])
            self.results[entry["key"]] = Result(**entry["result"] | {"shortfalls": shortfalls})
        except (KeyError, TypeError):
            # It was cut short, so its run is done again.
            return

    def add(self, key: str, result: Result) -> None:
        self.results[key] = result
        try:
            with self.path.open("ab") as file:
                # A line begins with its break, so that it cannot join one that was cut short.
                file.write(b"\n" + json.dumps({"key": key, "result": asdict(result)}).encode())
                file.flush()
                if self.path.is_file():
                    os.fsync(file.fileno())
        except OSError as error:
            raise self._unusable(error) from None

    def _unusable(self, error: OSError) -> InputError:
        return InputError(f"cannot keep results in {self.path}: {error.strerror}. Name another file with --resume.")


def _parsed(line: bytes) -> dict[str, Any]:
    try:
        found = json.loads(line)
    except (ValueError, RecursionError):
        return {}
    return found if isinstance(found, dict) else {}
