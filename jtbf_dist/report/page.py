"""One HTML page that needs no other file. Every text goes through `escape`."""

from __future__ import annotations

from base64 import b64encode
from collections.abc import Iterable, Mapping, Sequence
from html import escape

from jtbf_dist.report.canvas import Picture
from jtbf_dist.report.figures import Family
from jtbf_dist.report.summary import Summary

_STYLE = """
body { font: 16px/1.45 system-ui, sans-serif; color: #1a1a1a; background: white;
       max-width: 66rem; margin: 2rem auto; padding: 0 1rem; overflow-wrap: anywhere }
h2 { margin-top: 2.2rem; border-bottom: 1px solid #ccc }
pre { background: #f4f4f4; padding: .8rem; white-space: pre-wrap }
.warning { background: #fff4d6; border-left: 4px solid #e69f00; padding: .5rem .8rem }
.figures { display: grid; grid-template-columns: repeat(auto-fill, minmax(min(26rem, 100%), 1fr));
           gap: 1.5rem }
figure { margin: 0 }
img { width: 100% }
figcaption, .legend { font-size: .88rem; color: #444 }
details { margin-top: 1rem }
summary { cursor: pointer }
.scroll { overflow-x: auto }
table { border-collapse: collapse; font-size: .88rem; font-variant-numeric: tabular-nums }
th, td { padding: .15rem .6rem; text-align: right; overflow-wrap: normal; vertical-align: top }
td { white-space: nowrap }
th:first-child, td:first-child, .settings td { text-align: left }
.settings td + td { white-space: normal; overflow-wrap: anywhere }
thead { border-bottom: 1px solid #1a1a1a }
tbody tr:nth-child(even) { background: #f6f6f6 }
"""


def page(title: str, body: Iterable[str]) -> bytes:
    """`body` holds HTML made by the functions below."""
    lines = [
        '<!doctype html>\n<html lang="en">\n<meta charset="utf-8">',
        '<meta name="viewport" content="width=device-width, initial-scale=1">',
        '<link rel="icon" href="data:,">',
        f"<title>{escape(title)}</title>\n<style>{_STYLE}</style>",
        element("h1", title),
        *body,
        "</html>\n",
    ]
    return "\n".join(lines).encode(errors="backslashreplace")


def element(tag: str, text: str, css_class: str = "") -> str:
    attribute = f' class="{css_class}"' if css_class else ""
    return f"<{tag}{attribute}>{escape(text)}</{tag}>"


def gallery(families: Sequence[Family]) -> str:
    """Each family's first figure, and the others folded away."""
    html = _figures(family.pictures[0] for family in families)
    if others := [picture for family in families for picture in family.pictures[1:]]:
        heading = element("summary", f"{len(others)} more, at other grid values")
        html += f"<details>{heading}{_figures(others)}</details>"
    if left_out := sum(family.left_out for family in families):
        html += element("p", f"The grid allows {left_out:,} more figures: draw them from tables/.")
    return html


def table(summary: Summary) -> str:
    head = "".join(element("th", heading) for heading in summary.headings)
    return (
        element("h2", summary.title)
        + element("p", summary.legend, "legend")
        + f'<div class="scroll"><table><thead><tr>{head}</tr></thead>{_body(summary.rows)}'
        + "</table></div>"
    )


def settings(values: Mapping[str, str]) -> str:
    return f'<table class="settings">{_body(values.items())}</table>'


def _body(rows: Iterable[Sequence[str]]) -> str:
    lines = ("<tr>" + "".join(element("td", cell) for cell in row) + "</tr>" for row in rows)
    return "<tbody>" + "\n".join(lines) + "</tbody>"


def _figures(pictures: Iterable[Picture]) -> str:
    figures = (
        f'<figure><img src="data:image/png;base64,{b64encode(picture.png).decode()}" '
        f'alt="{escape(picture.caption)}"><figcaption>{escape(picture.caption)} '
        f"{element('code', picture.name + '.pdf')}</figcaption></figure>"
        for picture in pictures
    )
    return '<div class="figures">' + "\n".join(figures) + "</div>"
