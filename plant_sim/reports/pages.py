"""Self-contained HTML pages with charts, which open without a network."""

import html
from collections.abc import Iterable, Sequence
from pathlib import Path
from typing import Any

from plant_sim.reports.outputs import writing

BLUE, ORANGE, GREEN, GREY, INK = "#2468b4", "#d9730d", "#2e8b57", "#8a919c", "#1d232b"
# The browser itself then refuses any request that the page might make.
_POLICY = "default-src 'none'; script-src 'unsafe-inline'; style-src 'unsafe-inline'; img-src data: blob:"
CHART_CONFIG = {
    "displaylogo": False,
    "responsive": True,
    # Named one by one, so that no button that uploads the chart can appear.
    "modeBarButtons": [["zoom2d", "pan2d", "resetScale2d", "toImage"]],
}


def asset(name: str) -> str:
    return Path(__file__).with_name(name).read_text(encoding="utf-8")


def label(text: str) -> str:
    """Text for a chart, which would otherwise read some tags and entities in it as markup."""
    return html.escape(text, quote=False)


def paragraph(text: str, kind: str = "") -> str:
    """`kind` is `lead` or `warning`, or empty for an explanation."""
    return f'<p class="{kind}">{html.escape(text)}</p>' if text else ""


def heading(title: str, explanation: str = "") -> str:
    return f"<h2>{html.escape(title)}</h2>{paragraph(explanation)}"


def tiles(figures: Iterable[tuple[str, str, str]]) -> str:
    """Headline figures: each is a name, a value and a remark."""
    cells = ("<div><dt>{}</dt><dd>{}</dd><dd>{}</dd></div>".format(*map(html.escape, texts)) for texts in figures)
    return f'<dl class="tiles">{"".join(cells)}</dl>'


def html_table(headers: Sequence[str], rows: Iterable[Sequence[str]]) -> str:
    def row(tag: str, cells: Sequence[str]) -> str:
        return "<tr>" + "".join(f"<{tag}>{html.escape(cell)}</{tag}>" for cell in cells) + "</tr>"

    return f"<table>{row('th', headers)}{''.join(row('td', cells) for cells in rows)}</table>"


def chart(figure: Any, height: int = 380) -> str:
    """A plotly figure, in the pages' style."""
    figure.update_layout(
        template="plotly_white",
        height=height,
        margin={"l": 60, "r": 20, "t": 30, "b": 45},
        legend={"orientation": "h", "y": 1.02, "yanchor": "bottom", "x": 0},
        hovermode="x unified",
    )
    return figure.to_html(full_html=False, include_plotlyjs=False, config=CHART_CONFIG)


def write_page(path: Path, title: str, summary: str, parts: Iterable[str]) -> None:
    """`parts` are HTML. The chart library is copied in from its installed package."""
    from plotly.offline import get_plotlyjs

    page = (
        '<!doctype html><html lang="en"><meta charset="utf-8"><meta name="viewport" content="width=device-width">'
        f'<meta http-equiv="Content-Security-Policy" content="{_POLICY}"><link rel="icon" href="data:,">'
        f"<title>{html.escape(title)}</title><style>{asset('page.css')}</style><script>{get_plotlyjs()}</script>"
        f"<h1>{html.escape(title)}</h1>{paragraph(summary)}{''.join(parts)}</html>"
    )
    with writing(path) as file:
        file.write(page)
