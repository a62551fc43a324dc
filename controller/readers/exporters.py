"""What a file leaves unsaid about its columns, where its exporter is known or its title says it."""

import re

import numpy as np

from controller.readers.column_meaning import known_column, role_of
from controller.readers.headers import header_unit
from controller.readers.options import ReadOptions
from controller.readers.table import Table
from controller.readers.vocabulary import plain, vocabulary
from controller.timeseries import units
from controller.timeseries.calendar import Floats

# A home's kWh in an interval are below this, and its watts above.
_MOST_KWH = 20


def with_exporters_settings(table: Table, column: int, options: ReadOptions) -> ReadOptions:
    """The user's own settings come first."""
    names, name = set(map(plain, table.names)), table.names[column]
    layouts = (layout["settings"] for layout in vocabulary().layouts if names >= set(layout["columns"]))
    known = next(layouts, {}) | (known_column(name) or {}).get("settings", {})
    if table.unit(column) or role_of(name) in (None, "other"):
        known.pop("unit", None)
    return options.model_copy(update={key: value for key, value in known.items() if getattr(options, key) is None})


def title_unit(table: Table, of_amounts_too: bool) -> str | None:
    """The only unit of power or energy above the header. That of an amount, as in `10 kW roof`, is weaker evidence."""
    texts = (text for text in table.preamble if of_amounts_too or not re.search(r"(?i)[0-9] ?[km]?w", text))
    named = {unit for unit in map(header_unit, texts) if units.dimension_of(unit or "") in (units.POWER, units.ENERGY)}
    return named.pop() if len(named) == 1 else None


def are_small_fractions(values: Floats) -> bool:
    """Whether they look like a home's kW or kWh, and not like its W or Wh."""
    sizes = np.abs(values[np.abs(values) > 0])
    return bool(len(sizes) and np.median(sizes) < _MOST_KWH and (sizes % 1).any())
