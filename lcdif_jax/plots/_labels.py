"""Users' names as text that a figure can draw."""

from typing import Any

from matplotlib import font_manager

from lcdif_jax.results.result import Result

LITERAL: dict[str, Any] = {"parse_math": False, "usetex": False}
"""Text properties under which a dollar sign or a backslash stands for itself."""


def drawable(text: str) -> bool:
    """Whether matplotlib's current fonts have every character. It warns and draws boxes if not."""
    if not text.isprintable():
        return False
    if text.isascii():
        return True
    wanted = (
        font_manager.FontProperties([name]) for name in font_manager.FontProperties().get_family()
    )
    fonts = [font_manager.get_font(font_manager.findfont(font)) for font in wanted]
    return all(any(font.get_char_index(ord(letter)) for font in fonts) for letter in text)


def shortened(text: str, most: int) -> str:
    return text if len(text) <= most else text[: most - 1].rstrip() + "…"


def item_label(result: Result, j: int, most: int = 22) -> str:
    """The name. One that must be cut or cannot be drawn gets its number, which tells it apart."""
    name = " ".join(result.coding.items[j].name.split())
    if not drawable(name[:most]):
        return f"Item no. {j + 1}"
    return name if len(name) <= most else shortened(f"{j + 1}. {name}", most)


def group_label(result: Result, k: int) -> str | None:
    """What known group class k is, if it is one."""
    coding = result.coding
    if k >= len(coding.group_labels):
        return None
    label = coding.group_labels[k]
    # A bare code beside a class number would be taken for another class number.
    return label if isinstance(label, str) else f"{coding.group or 'group'} = {label}"


def class_label(result: Result, k: int) -> str:
    group = group_label(result, k)
    name = f"Class {k}"
    if group is not None and drawable(group[:24]):
        name += f": {shortened(group, 24)}"
    return f"{name} (reference)" if k == 0 else name
