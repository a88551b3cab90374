"""Makes the pieces of an HTML page that needs no other file. Every text is escaped."""

from __future__ import annotations

from base64 import b64encode
from collections.abc import Iterable, Mapping, Sequence
from html import escape
from importlib.resources import files

from jtbf_dist.report.canvas import Picture
from jtbf_dist.report.summary import Summary


def asset(name: str) -> str:
    """Return the text of a script or a style sheet that lies beside this module."""
    return files(__package__).joinpath(name).read_text(encoding="utf-8")


def page(title: str, body: Iterable[str]) -> bytes:
    """Return the page's file. `body` holds HTML made by the functions of this module."""
    lines = [
        '<!doctype html>\n<html lang="en">\n<meta charset="utf-8">',
        '<meta name="viewport" content="width=device-width, initial-scale=1">',
        '<link rel="icon" href="data:,">',
        f"<title>{escape(title)}</title>\n<style>{asset('style.css')}</style>",
        element("h1", title),
        *body,
        "</html>\n",
    ]
    return "\n".join(lines).encode(errors="backslashreplace")


def element(tag: str, text: str, css_class: str = "") -> str:
    attribute = f' class="{css_class}"' if css_class else ""
    return f"<{tag}{attribute}>{escape(text)}</{tag}>"


def folded(heading: str, content: str) -> str:
    """Return HTML content that stays hidden until its heading is clicked."""
    return f"<details>{element('summary', heading)}{content}</details>"


def table(summary: Summary) -> str:
    """Return a table with its legend above it and its notes below."""
    head = "".join(element("th", heading) for heading in summary.headings)
    return (
        element("p", summary.legend, "legend")
        + f'<div class="scroll"><table><thead><tr>{head}</tr></thead>{_body(summary.rows)}'
        + "</table></div>"
        + "".join(element("p", note, "legend") for note in summary.notes)
    )


def settings(values: Mapping[str, str]) -> str:
    """Return a table of names and their values."""
    return f'<table class="settings">{_body(values.items())}</table>'


def _body(rows: Iterable[Sequence[str]]) -> str:
    lines = ("<tr>" + "".join(element("td", cell) for cell in row) + "</tr>" for row in rows)
    return "<tbody>" + "\n".join(lines) + "</tbody>"


def gallery(pictures: Iterable[Picture]) -> str:
    """Return the figures with their captions, each PNG embedded in the page."""
    figures = (
        f'<figure><img src="data:image/png;base64,{b64encode(picture.png).decode()}" '
        f'alt="{escape(picture.caption)}"><figcaption>{escape(picture.caption)} '
        f"{element('code', picture.name + '.pdf')}</figcaption></figure>"
        for picture in pictures
    )
    return '<div class="figures">' + "\n".join(figures) + "</div>"
