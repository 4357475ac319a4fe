"""What a report is made of. Blocks hold plain text, and only the template writes markup."""

import base64
import io
import re
from collections.abc import Iterable, Sequence
from dataclasses import dataclass
from typing import NamedTuple

from matplotlib.figure import Figure

MAX_ROWS = 120


@dataclass(frozen=True)
class Text:
    text: str
    kind: str = "paragraph"
    """Or heading, note, formula or command."""


class Estimate(NamedTuple):
    """A cell with a value, and something fainter after it."""

    value: str
    aside: str = ""


class Series(NamedTuple):
    """A cell with any number of labelled values, which wrap."""

    entries: list[tuple[str, Estimate]]


Cell = str | Estimate | Series


@dataclass(frozen=True)
class Table:
    title: str
    columns: Sequence[str]
    rows: Sequence[Sequence[Cell]]
    sources: Sequence[str]
    """The names under which `Result.table` gives these numbers in full."""
    note: str = ""
    text_columns: Sequence[int] = (0,)
    marked: Sequence[int] = ()
    """Rows to emphasise."""
    grouped: bool = False
    """Whether rows with the same first cell belong together."""
    kind: str = "table"


@dataclass(frozen=True)
class Image:
    title: str
    caption: str
    address: str
    function: str
    kind: str = "image"


Block = Text | Table | Image


class Section(NamedTuple):
    anchor: str
    title: str
    blocks: list[Block]


def section(anchor: str, title: str, blocks: Iterable[Block]) -> Section:
    return Section(anchor, title, [b for b in blocks if not isinstance(b, Table) or b.rows])


def image(figure: Figure, function: str, title: str, caption: str) -> Image:
    """A figure as an SVG image, in which a browser runs no script and fetches nothing."""
    drawn = io.StringIO()
    figure.savefig(
        drawn, format="svg", metadata=dict.fromkeys(("Date", "Creator", "Format", "Type"))
    )
    svg = drawn.getvalue()
    svg = re.sub(r"<!--.*?-->", "", svg[svg.index("<svg") :], flags=re.DOTALL)
    # Matplotlib's identifiers are random, and the same result should give the same file.
    numbers: dict[str, int] = {}
    svg = re.sub(
        r'(id="|#)(\w+[0-9a-f]{10})(?=[")])',
        lambda found: f"{found[1]}i{numbers.setdefault(found[2], len(numbers))}",
        svg,
    )
    svg = re.sub(r"\s+", " ", svg)
    encoded = base64.b64encode(svg.encode(errors="replace")).decode()
    return Image(title, caption, f"data:image/svg+xml;base64,{encoded}", function)
