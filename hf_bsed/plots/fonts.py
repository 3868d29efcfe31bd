"""Fonts for labels in any script."""

import contextlib
import functools
from typing import Any


@functools.cache
def _letters(path: str) -> frozenset[int]:
    from matplotlib.ft2font import FT2Font

    with contextlib.suppress(RuntimeError, OSError):
        return frozenset(FT2Font(path).get_charmap())
    return frozenset()


def fonts_for(text: str) -> tuple[list[str], str]:
    """Font families that together have the letters of `text`, the usual one first; and the letters that none has."""
    from matplotlib import font_manager

    usual: Any = font_manager.findfont(font_manager.FontProperties())
    families = [font_manager.get_font(usual).family_name]
    lacking = {ord(letter) for letter in text if letter.isprintable()} - _letters(str(usual))
    for font in sorted(font_manager.fontManager.ttflist, key=lambda font: ("Sans" not in font.name, font.name)):
        if lacking and "Last Resort" not in font.name and lacking & _letters(font.fname):
            families.append(font.name)
            lacking -= _letters(font.fname)
    return families, "".join(map(chr, sorted(lacking)))
