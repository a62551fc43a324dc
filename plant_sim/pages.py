"""Self-contained HTML pages with charts, which open without a network."""

import html
from collections.abc import Iterable, Sequence
from pathlib import Path
from typing import Any

from controller.errors import InputError

BLUE, ORANGE, GREEN, GREY, INK = "#2468b4", "#d9730d", "#2e8b57", "#8a919c", "#1d232b"

_STYLE = """
body { font: 16px/1.5 system-ui, sans-serif; color: #1d232b; max-width: 68rem; margin: 2rem auto; padding: 0 1rem }
h1 { margin-bottom: .2rem; overflow-wrap: anywhere } h2 { margin: 2rem 0 .3rem } p { margin: .3rem 0; color: #4a525e }
table { border-collapse: collapse; font-variant-numeric: tabular-nums; display: block; overflow-x: auto }
th, td { padding: .3rem .9rem; text-align: right; border-bottom: 1px solid #dde1e6 }
th:first-child, td:first-child { text-align: left; padding-left: 0 }
"""


def label(text: str) -> str:
    """Text for a chart, which would otherwise read some tags and entities in it as markup."""
    return html.escape(text, quote=False)


def heading(title: str, explanation: str = "") -> str:
    return f"<h2>{html.escape(title)}</h2><p>{html.escape(explanation)}</p>"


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
    return figure.to_html(full_html=False, include_plotlyjs=False, config={"displaylogo": False, "responsive": True})


def write_page(path: Path, title: str, summary: str, parts: Iterable[str]) -> None:
    """`parts` are HTML. The chart library is copied in from its installed package."""
    from plotly.offline import get_plotlyjs

    page = (
        '<!doctype html><html lang="en"><meta charset="utf-8"><meta name="viewport" content="width=device-width">'
        f'<link rel="icon" href="data:,"><title>{html.escape(title)}</title><style>{_STYLE}</style>'
        f"<script>{get_plotlyjs()}</script><h1>{html.escape(title)}</h1><p>{html.escape(summary)}</p>{''.join(parts)}</html>"
    )
    try:
        path.write_text(page, encoding="utf-8")
    except OSError as error:
        raise InputError(f"cannot write {path}: {error.strerror}. Choose another path.") from None
