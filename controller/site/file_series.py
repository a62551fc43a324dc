"""The site file's `file` form of a series."""

import logging
from dataclasses import replace
from typing import Any

import numpy as np
from pydantic import Field

from controller.fields import Context, Duration, Share, Texts, TimeOfDay, WrongKeyError, blame, site_key
from controller.readers.column import read_column
from controller.readers.flows import Flow, Named, read_flows
from controller.readers.gaps import filled
from controller.readers.issued import read_issued
from controller.readers.joining import summed
from controller.readers.options import ReadOptions
from controller.readers.table import Table, open_table
from controller.timeseries import units
from controller.timeseries.issued import Issued
from controller.timeseries.series import Recorded

_log = logging.getLogger(__name__)


class FileForm(ReadOptions):
    """It names a `column`, or a `flow` that is told apart among all the columns of one or more files."""

    file: Texts = Field(min_length=1)
    column: str | None = None
    flow: Flow | None = None
    columns: dict[Named, Texts] = Field(default_factory=dict)
    copy_days_ms: Duration = 0
    plus: Texts = ()
    minus: Texts = ()
    scale: float = 1.0
    add: str | None = None
    tax: Share = 0.0
    published_ms: TimeOfDay | None = None
    issued: str | None = None
    low: str | None = None
    high: str | None = None


def read_series(
    data: dict[str, Any], dimension: units.Dimension, is_price: bool, context: Context, is_forecast: bool = False
) -> Recorded:
    """`is_price` says that the values are known ahead, as those of a forecast are too."""
    return read_form(FileForm.model_validate(data), dimension, is_price, context, is_forecast)


def read_form(
    form: FileForm, dimension: units.Dimension, is_price: bool, context: Context, is_forecast: bool = False
) -> Recorded:
    for key, value in (("published", form.published_ms), ("low", form.low), ("high", form.high)):
        if value is not None and not is_price:
            raise WrongKeyError(key, "only a price or a forecast is known ahead. Remove this key")
    form, added = _taxed(form, dimension)
    if (form.column is None) == (form.flow is None):
        raise WrongKeyError("column", "give either this key, with a column's name, or `flow`")
    if form.flow is None and (len(form.file) > 1 or form.columns):
        raise WrongKeyError("columns" if form.columns else "file", "several files and `columns` need `flow`")

    if form.issued is not None:
        if not is_forecast:
            raise WrongKeyError("issued", "only a `forecast` file, or the `weather`, has it. Remove this key")
        return _issued(form, form.issued, dimension, added, context)

    def column(name: str) -> Recorded:
        return _column(form, name, dimension, context)

    def finish(series: Recorded) -> Recorded:
        return replace(series, values=series.values * form.scale + added, published_ms=form.published_ms)

    total = _flow(form, dimension, context) if form.column is None else column(form.column)
    for key, sign, names in (("plus", 1, form.plus), ("minus", -1, form.minus)):
        for name in names:
            total = summed([total, blame(key, column, name)], [1, sign])
    if np.isnan(total.values).all():
        raise WrongKeyError("column", "the columns have no time in common. Choose others")
    total = filled(total, form.fill_ms if form.flow else 0, form.copy_days_ms)
    low, high = (
        finish(blame(key, column, name)) if name else None for key, name in (("low", form.low), ("high", form.high))
    )
    return replace(finish(total), low=low, high=high)


def _taxed(form: FileForm, dimension: units.Dimension) -> tuple[FileForm, float]:
    """The form with its tax in its `scale`, and what is added with its tax."""
    if form.tax and dimension is not units.PRICE:
        raise WrongKeyError("tax", "only a price is taxed. Remove this key")
    added = 0.0 if form.add is None else blame("add", dimension.parse, form.add)
    return form.model_copy(update={"scale": form.scale * (1 + form.tax)}), added * (1 + form.tax)


def _column(form: FileForm, name: str, dimension: units.Dimension, context: Context) -> Recorded:
    found = read_column(_table(form, context), name, form, context.zone, dimension)
    for note in found.notes:
        _log.warning("%s, column %r: %s", form.file[0], name, note)
    return found.series


def _table(form: FileForm, context: Context) -> Table:
    place = context.folder / form.file[0], form.sheet
    if place not in context.tables:
        context.tables[place] = open_table(*place)
    return context.tables[place]


def _issued(form: FileForm, issued: str, dimension: units.Dimension, added: float, context: Context) -> Issued:
    # These would take a value from other rows, which may have been issued later.
    for name in ("flow", "plus", "minus", "published_ms", "fill_ms", "copy_days_ms", "rows", "energy"):
        if name in form.model_fields_set:
            raise WrongKeyError(site_key(name), "it does not go with `issued`. Remove one of the two")
    table = _table(form, context)
    issued_at = blame("issued", table.require, issued)

    def column(name: str) -> Issued:
        return read_issued(table, name, issued_at, form, context.zone, dimension).converted(form.scale, added)

    assert form.column is not None
    low, high = (blame(key, column, name) if name else None for key, name in (("low", form.low), ("high", form.high)))
    return replace(column(form.column), low=low, high=high)


def _flow(form: FileForm, dimension: units.Dimension, context: Context) -> Recorded:
    if dimension is not units.POWER:
        raise WrongKeyError("flow", "only a power is a flow. Name a `column`")
    key = form.model_dump_json(include={"file", "columns", *ReadOptions.model_fields})
    if key not in context.tables:
        context.tables[key] = read_flows(
            [context.folder / name for name in form.file], form, context.zone, form.columns
        )
    found: dict[str, Recorded] = context.tables[key].series
    if form.flow not in found:
        raise WrongKeyError("flow", f"the data has no {form.flow}. Use one of: {', '.join(found)}")
    return found[form.flow]
