"""Self-contained HTML pages that print well. Whatever a user wrote is escaped."""

from collections.abc import Iterable, Sequence
from html import escape

import plotly.graph_objects as go
from plotly.colors import qualitative

COLOURS = ["#0072b2", "#d55e00", "#009e73", "#cc79a7", "#e69f00", "#56b4e9", *qualitative.Dark2]
_STYLE = """body{font:14px/1.45 system-ui,sans-serif;max-width:720px;margin:2em auto;padding:0 1em;color:#1c2430}
h1{font-size:22px}h2{font-size:16px;margin:1.4em 0 .4em;break-after:avoid}svg.network{width:100%;max-height:400px}
table{border-collapse:collapse;width:100%}td,th{padding:.25em .6em;border-bottom:1px solid #d5dae1;text-align:left;
vertical-align:top}tr,figure,.plotly-graph-div{break-inside:avoid}figure{margin:0}figcaption{font-size:12px;color:#566274}
@page{margin:12mm}@media print{body{margin:0 auto;padding:0}.modebar{display:none}}"""


def page(title: str, parts: Iterable[str | go.Figure]) -> str:
    """Return a whole page. `parts` are figures, or HTML from the helpers below."""
    body = ""
    needs_plotly = True  # the first figure brings the library for all
    for part in parts:
        if isinstance(part, go.Figure):
            body += part.to_html(full_html=False, include_plotlyjs=needs_plotly, config={"displaylogo": False})
            needs_plotly = False
        else:
            body += part
    head = f'<meta charset="utf-8"><meta name="viewport" content="width=device-width"><title>{escape(title)}</title>'
    return (
        f'<!doctype html><html lang="en"><head>{head}<style>{_STYLE}</style></head>'
        f"<body><h1>{escape(title)}</h1>{body}</body></html>"
    )


def bullets(heading: str, items: Sequence[object]) -> str:
    """Return a list under a heading, or nothing if there are no items."""
    if not items:
        return ""
    entries = "".join(f"<li>{escape(str(item))}</li>" for item in items)
    return f"<h2>{escape(heading)}</h2><ul>{entries}</ul>"


def table(heading: str, columns: Sequence[str], rows: Iterable[Sequence[object]]) -> str:
    """Return a table under a heading."""
    lines = [_row("th", columns)]
    for row in rows:
        lines.append(_row("td", [cell_text(cell) for cell in row]))
    return f"<h2>{escape(heading)}</h2><table>{''.join(lines)}</table>"


def _row(tag: str, texts: Sequence[str]) -> str:
    cells = "".join(f"<{tag}>{escape(text)}</{tag}>" for text in texts)
    return f"<tr>{cells}</tr>"


def cell_text(value: object) -> str:
    """Return a value as a table shows it."""
    if value is None:
        return "–"
    if isinstance(value, bool):
        return "yes" if value else "no"
    if isinstance(value, float):
        return f"{value:.3g}"
    return str(value)
