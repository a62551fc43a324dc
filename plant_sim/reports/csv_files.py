"""Series as CSV: a row for each period, stamped at its start, with the unit in each column's name."""

import csv
import math
import re
from collections.abc import Iterable, Iterator, Mapping, Sequence
from pathlib import Path
from zoneinfo import ZoneInfo

import numpy as np

from controller.devices.grid.spec import grids_of
from controller.timeseries.calendar import Floats, Instants, iso
from forecasting.scoring import ScoredForecast
from plant_sim.backtest.recording import Recording
from plant_sim.reports.outputs import writing

Cell = str | float | None

# Where a spreadsheet would begin a formula: at the start, or after a character that some locale splits cells on.
_FORMULA = re.compile(r"""(?:^|(?<=[;,\t\r\n]))(?=[\s"]*[=+\-@＝＋－＠])""")
_QUANTILES = (0.1, 0.5, 0.9)


def as_text(text: str) -> str:
    """With an apostrophe before anything that a spreadsheet would run."""
    return _FORMULA.sub("'", text)


def write_csv(path: Path, headers: Sequence[str], rows: Iterable[Sequence[Cell]], ascii_cells: bool = True) -> None:
    with writing(path) as file:
        # Excel needs the mark to read UTF-8, and some other readers trip on it, so it is there only when needed.
        file.write("" if ascii_cells and "".join(headers).isascii() else "\ufeff")
        writer = csv.writer(file)
        writer.writerow(map(as_text, headers))
        writer.writerows(map(_written, row) for row in rows)


def _written(cell: Cell) -> str:
    if isinstance(cell, str):
        return as_text(cell)
    # Adding zero turns -0.0 into 0.0.
    return "" if cell is None or math.isnan(cell) else f"{round(cell, 9) + 0.0:.10g}"


def write_recordings(path: Path, recordings: Mapping[str, Recording]) -> None:
    """Each column's name begins with its recording's key, unless that is empty."""
    first = next(iter(recordings.values()))
    site, columns = first.site, list[tuple[str, Floats]]()
    for name, spec in grids_of(site).items():
        buy, sell = spec.buy_per_kwh.means(first.edges_ms), spec.sell_per_kwh.means(first.edges_ms)
        columns += [(f"{name}.buy_per_kwh", buy), (f"{name}.sell_per_kwh", sell * spec.paid_shares(first.edges_ms))]
    for key, recording in recordings.items():
        columns += [(f"{key}.{header}" if key else header, values) for header, values in _columns(recording)]
    numbers = np.column_stack([values for _, values in columns])
    rows = ([iso(time_ms, site.zone), *row.tolist()] for time_ms, row in zip(first.edges_ms[:-1], numbers, strict=True))
    write_csv(path, ["time", *(header for header, _ in columns)], rows)


def _columns(recording: Recording) -> Iterator[tuple[str, Floats]]:
    yield "cost", recording.cost
    yield from ((f"{name}.power_kw", recording.power_kw(name)) for name in recording.site.devices)
    for key in ("energy_kwh", "temperature_c", "price_per_kwh"):
        yield from ((f"{name}.{key}", values) for name, values in getattr(recording, key).items())


def forecast_rows(scored: ScoredForecast) -> Floats:
    """For each lead: the outcome, the forecast's mean and its quantiles."""
    members = scored.members["model"]
    return np.column_stack(
        [scored.outcome, members.mean(axis=0), *np.quantile(members, _QUANTILES, axis=0, method="hazen")]
    )


def write_forecasts(path: Path, unit: str, starts_ms: Instants, zone: ZoneInfo, made: Mapping[int, Floats]) -> None:
    """`made` holds each forecast's `forecast_rows`, by the period that it starts in."""
    names = ("outcome", "mean", *(f"p{round(100 * share)}" for share in _QUANTILES))
    times = [iso(time_ms, zone) for time_ms in starts_ms]
    rows = (
        [times[period], times[origin], *row]
        for origin, values in made.items()
        for period, row in enumerate(values.tolist(), origin)
    )
    write_csv(path, ["time", "issued", *(f"{name} ({unit})" if unit else name for name in names)], rows)
