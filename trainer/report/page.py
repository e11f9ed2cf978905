"""Builds one HTML file that needs nothing else. Plain strings are escaped; only `Html` passes as markup."""

import json
from collections.abc import Iterable, Sequence
from dataclasses import dataclass
from html import escape
from importlib.resources import files
from typing import Any


@dataclass(frozen=True)
class Html:
    markup: str


Content = str | Html


def tag(name: str, *content: Content, css_class: str = "") -> Html:
    inner = "".join(item.markup if isinstance(item, Html) else escape(item) for item in content)
    attribute = f' class="{escape(css_class)}"' if css_class else ""
    return Html(f"<{name}{attribute}>{inner}</{name}>")


def card(title: str, explanation: str, *content: Content, wide: bool = False) -> Html:
    note = tag("p", explanation, css_class="note")
    return tag("section", tag("h2", title), note, *content, css_class="wide" if wide else "")


def table(header: Sequence[str], rows: Iterable[Sequence[str]]) -> Html:
    body = (tag("tr", *(tag("td", cell) for cell in row)) for row in rows)
    head = tag("tr", *(tag("th", cell) for cell in header))
    return tag("div", tag("table", tag("thead", head), tag("tbody", *body)), css_class="scrolls")


def bullets(lines: Iterable[str]) -> Html:
    return tag("ul", *(tag("li", line) for line in lines))


def zoomable_plot(data: dict[str, Any]) -> Html:
    """`data` is described in zoom.js."""
    text = json.dumps(data, separators=(",", ":"), allow_nan=False).replace("<", "\\u003c")
    return Html(f'{_asset("zoom.html")}<script type="application/json" id="plot-data">{text}</script>'
                f'<script>{_asset("zoom.js")}</script>')  # fmt: skip


def _asset(name: str) -> str:
    return (files("trainer.report") / name).read_text(encoding="utf-8")


def page(title: str, opening: Sequence[Content], cards: Sequence[Html]) -> str:
    return (
        '<!doctype html>\n<html lang="en"><head><meta charset="utf-8">'
        '<meta name="viewport" content="width=device-width, initial-scale=1">'
        f"{tag('title', title).markup}<style>{_asset('page.css')}</style></head><body>"
        f"{tag('header', tag('p', title, css_class='note'), *opening).markup}{tag('main', *cards).markup}"
        "</body></html>\n"
    )
