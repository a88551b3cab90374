"""One HTML page that needs no other file. Every text goes through `escape`."""

from __future__ import annotations

from base64 import b64encode
from collections.abc import Iterable, Mapping, Sequence
from html import escape
from importlib.resources import files

from jtbf_dist.report.canvas import Picture
from jtbf_dist.report.summary import Summary


def asset(name: str) -> str:
    return files(__package__).joinpath(name).read_text(encoding="utf-8")


def page(title: str, body: Iterable[str]) -> bytes:
    """`body` holds HTML made by the functions below."""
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
    return f"<details>{element('summary', heading)}{content}</details>"


def table(summary: Summary) -> str:
    head = "".join(element("th", heading) for heading in summary.headings)
    return (
        element("p", summary.legend, "legend")
        + f'<div class="scroll"><table><thead><tr>{head}</tr></thead>{_body(summary.rows)}'
        + "</table></div>"
        + "".join(element("p", note, "legend") for note in summary.notes)
    )


def settings(values: Mapping[str, str]) -> str:
    return f'<table class="settings">{_body(values.items())}</table>'


def _body(rows: Iterable[Sequence[str]]) -> str:
    lines = ("<tr>" + "".join(element("td", cell) for cell in row) + "</tr>" for row in rows)
    return "<tbody>" + "\n".join(lines) + "</tbody>"


def gallery(pictures: Iterable[Picture]) -> str:
    figures = (
        f'<figure><img src="data:image/png;base64,{b64encode(picture.png).decode()}" '
        f'alt="{escape(picture.caption)}"><figcaption>{escape(picture.caption)} '
        f"{element('code', picture.name + '.pdf')}</figcaption></figure>"
        for picture in pictures
    )
    return '<div class="figures">' + "\n".join(figures) + "</div>"
