"""A solved problem's values and controls, and their stored form."""

import json
import os
import tempfile
import zipfile
import zlib
from dataclasses import asdict, dataclass
from pathlib import Path
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from controller.dp.grids import Floats, interpolate
from controller.dp.problem import MOST_BYTES
from controller.errors import InputError

_FORMAT = 1


@dataclass(frozen=True)
class Report:
    """`errors` bounds the cost's relative error after each iteration. A sweep visits every state once."""

    iterations: int
    sweeps: int
    errors: tuple[float, ...]
    average_cost: float | None = None


@dataclass(frozen=True, eq=False)
class Solution:
    """`values` and `controls` are by stage and then by point. A stationary solution has one stage for all."""

    axes: tuple[Floats, ...]
    values: Floats
    controls: Floats
    report: Report

    def value(self, *state: ArrayLike, stage: int = 0) -> Any:
        """The cost to go. Under average cost, how much more that is than from the grid's first point."""
        return interpolate(self.axes, self.values[min(stage, len(self.values) - 1)], state)

    def control(self, *state: ArrayLike, stage: int = 0) -> Any:
        return interpolate(self.axes, self.controls[min(stage, len(self.controls) - 1)], state)

    def save(self, path: str | Path) -> None:
        """As a NumPy archive of plain arrays. The file appears whole or not at all."""
        header = json.dumps({"format": _FORMAT, "report": asdict(self.report)})
        axes: dict[str, Any] = {f"axis{at}": axis for at, axis in enumerate(self.axes)}
        with tempfile.TemporaryDirectory(dir=Path(path).parent) as folder:
            np.savez_compressed(
                Path(folder, "new.npz"), header=header, values=self.values, controls=self.controls, **axes
            )
            os.replace(Path(folder, "new.npz"), path)

    @classmethod
    def load(cls, path: str | Path) -> "Solution":
        """Executes nothing from the file. Raises InputError."""
        try:
            with open(path, "rb") as file, np.lib.npyio.NpzFile(file, allow_pickle=False) as stored:
                if stored.zip is None or sum(entry.file_size for entry in stored.zip.infolist()) > 2 * MOST_BYTES:
                    raise ValueError
                header = json.loads(str(stored["header"]))
                if header["format"] != _FORMAT:
                    raise InputError(f"{path}: this release reads format {_FORMAT}. Upgrade gridhelm, or solve again.")
                values, controls = stored["values"].astype(float), stored["controls"].astype(float)
                axes = tuple(stored[f"axis{at}"].astype(float) for at in range(values.ndim - 1))
            if not values.shape[1:] == controls.shape[1:] == tuple(map(len, axes)) or not controls.size:
                raise ValueError
            return cls(
                axes, values, controls, Report(**header["report"] | {"errors": tuple(header["report"]["errors"])})
            )
        except OSError as error:
            raise InputError(f"cannot read {path}: {error.strerror}. Check the path.") from None
        except (ValueError, KeyError, TypeError, EOFError, RuntimeError, MemoryError, zipfile.BadZipFile, zlib.error):
            raise InputError(f"{path} is damaged, or is no saved policy. Solve the problem again.") from None
