"""The page that shows a series' forecasts as fans, and their scores by lead time."""

from collections.abc import Mapping, Sequence
from pathlib import Path
from zoneinfo import ZoneInfo

import numpy as np
import plotly.graph_objects as go

from controller.timeseries.calendar import HOUR_MS, Instants, wall_clock_ms
from forecasting.scoring import ENSEMBLE_DAYS, ScoredForecast, Scores
from plant_sim.reports.pages import BLUE, GREEN, GREY, INK, ORANGE, chart, label, write_page

_RIVALS = {
    "model": ("gridhelm", BLUE),
    "built_in": ("the built-in forecaster", INK),
    "no_weather": ("without the weather", INK),
    "ensemble": (f"last {ENSEMBLE_DAYS} days", ORANGE),
    "yesterday": ("same time yesterday", GREEN),
    "persistence": ("last value", GREY),
}


def write_forecast_page(
    path: Path,
    title: str,
    unit: str,
    starts_ms: Instants,
    zone: ZoneInfo,
    shown: Sequence[ScoredForecast],
    scores: Mapping[str, Scores],
) -> None:
    fans, errors = go.Figure(), go.Figure()
    for scored in shown:
        times = wall_clock_ms(starts_ms[scored.origin :][: len(scored.outcome)], zone).astype("datetime64[ms]")
        rows, first = scored.members["model"], scored is shown[0]
        for share, opacity in ((0.8, 0.18), (0.5, 0.3)):
            low, high = np.quantile(rows, [0.5 - share / 2, 0.5 + share / 2], axis=0, method="hazen")
            fans.add_scatter(
                x=np.append(times, times[::-1]),
                y=np.append(high, low[::-1]),
                fill="toself",
                fillcolor=f"rgba(36,104,180,{opacity})",
                mode="none",
                hoverinfo="skip",
                name=f"{share:.0%} band",
                legendgroup=str(share),
                showlegend=first,
            )
        for name, values, colour in (("forecast", rows.mean(axis=0), BLUE), ("what happened", scored.outcome, INK)):
            line = {"color": colour, "width": 1.5}
            fans.add_scatter(x=times, y=values, mode="lines", line=line, name=name, legendgroup=name, showlegend=first)
        fans.add_vline(x=times[0].item(), line={"color": GREY, "width": 1, "dash": "dot"})
    fans.update_yaxes(title=label(unit))
    for method in (method for method in _RIVALS if method in scores):
        name, colour = _RIVALS[method]
        hours = (1 + np.arange(len(scores[method].crps))) * (starts_ms[1] - starts_ms[0]) / HOUR_MS
        errors.add_scatter(x=hours, y=scores[method].crps, name=name, mode="lines", line={"color": colour})
    errors.update_layout(xaxis_title="hours ahead", yaxis={"title": label(f"CRPS ({unit})"), "rangemode": "tozero"})
    write_page(path, "forecast.html", title, zone=zone.key, fans=chart(fans), errors=chart(errors))
