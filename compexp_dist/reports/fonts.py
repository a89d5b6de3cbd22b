"""Installed fonts for the characters that Matplotlib's own font lacks."""

from contextlib import suppress
from functools import cache, lru_cache
from typing import NamedTuple

from matplotlib import font_manager

_DEFAULT_FAMILY = "DejaVu Sans"
# Words in the names of fonts that look unlike the default.
_UNLIKE_DEFAULT = ("serif", "bold", "italic", "oblique", "mono", "light", "thin", "black")


class Fonts(NamedTuple):
    families: list[str]  # Each is tried in turn.
    missing: str  # The characters that none of them has.


@lru_cache(maxsize=64)
def fonts_for(characters: frozenset[str]) -> Fonts:
    """The default font, and then as many others as it takes to show the characters."""
    families = [_DEFAULT_FAMILY]
    default_path = font_manager.findfont(font_manager.FontProperties(family=_DEFAULT_FAMILY))
    missing = characters - _characters_in_font(default_path, characters)
    if not missing:  # The search of the system's fonts is slow, and seldom needed.
        return Fonts(families, missing="")

    for path in _installed_fonts():
        if covered := _characters_in_font(path, missing):
            font_manager.fontManager.addfont(path)  # Matplotlib's list may be older than the font.
            families.append(font_manager.get_font(path).family_name)
            missing -= covered
        if not missing:
            break
    return Fonts(families, "".join(sorted(missing)))


@cache
def _installed_fonts() -> list[str]:
    """The files of the system's fonts. Upright fonts without serifs come first."""

    def rank(path: str) -> tuple[int, str]:
        return sum(word in path.lower() for word in _UNLIKE_DEFAULT), path

    # The font Last Resort claims every character, and has only a placeholder for each.
    paths = [path for path in font_manager.findSystemFonts() if "lastresort" not in path.lower()]
    return sorted(paths, key=rank)


def _characters_in_font(path: str, characters: frozenset[str]) -> frozenset[str]:
    """Which of the characters a font can draw at any size."""
    with suppress(OSError, RuntimeError):  # A file that FreeType cannot read.
        font = font_manager.get_font(path)
        if font.scalable:
            return frozenset(char for char in characters if font.get_char_index(ord(char)))
    return frozenset()
