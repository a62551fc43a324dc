"""The site file's `file` form of a series."""

from dataclasses import replace
from typing import Any

import numpy as np

from controller.site import units
from controller.site.fields import Context, Settings, TimeOfDay, WrongKeyError, blame
from controller.site.series import Recorded
from controller.site.table import read_column


class _FileForm(Settings):
    file: str
    column: str
    unit: str | None = None
    scale: float = 1.0
    add: str | None = None
    published_ms: TimeOfDay | None = None
    low: str | None = None
    high: str | None = None


def read_series(data: dict[str, Any], dimension: units.Dimension, is_price: bool, context: Context) -> Recorded:
    form = _FileForm.model_validate(data)
    if form.published_ms is not None and not is_price:
        raise WrongKeyError("published", "only a price is published ahead. Remove this key")
    low, high = (
        name and _read(form.model_copy(update={"column": name}), dimension, context) for name in (form.low, form.high)
    )
    return replace(_read(form, dimension, context), low=low or None, high=high or None)


def _read(form: _FileForm, dimension: units.Dimension, context: Context) -> Recorded:
    path = context.folder / form.file
    times_ms, values = read_column(path, form.column, context.zone)
    if np.isnan(values).all():
        raise WrongKeyError("column", f"{form.column!r} in {path} holds no numbers. Choose another column")
    unit = form.unit or units.header_unit(form.column)
    if unit is None:
        raise WrongKeyError(
            "column", f"{form.column!r} does not name its unit. Add `unit:` with one of {', '.join(dimension.factors)}"
        )
    values = values * blame("unit" if form.unit else "column", dimension.factor, unit) * form.scale
    if form.add is not None:
        values += blame("add", dimension.parse, form.add)
    return Recorded.from_rows(str(path), times_ms, values, form.published_ms)
