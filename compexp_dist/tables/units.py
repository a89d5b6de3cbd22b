"""Telling a row of units from a row of names."""

import re
from collections.abc import Sequence

from compexp_dist.tables import cells

_PREFIX = "(?:[pnuµμmcdhkKMGT]?)"
_SCALED = "m|g|s|A|K|mol|N|Pa|J|W|V|F|H|T|S|C|Hz|Wh|Ah|Nm|[lL]|bar|eV|rad|[oO]hms?|Ω|t|P|St|M"
_OTHERS = (
    "min|h|hrs?|d|days?|yrs?|years?|sec|seconds?|hours?|deg(?:rees?)?(?: ?[CFK])?|°[CFK]?|rpm|psi"
    "|ksi|atm|[tT]orr|in|inch(?:es)?|ft|mi|mph|kph|knots?|lb[fms]?|oz|gal|hp|k?cal|BTU|dB|ha|ac"
    "|acre|bu|tons?|tonnes?|met(?:er|re)s?|kelvin|ppm|ppb|(?:wt|vol|at)? ?%|percent|Å|mD|USD|EUR"
    "|[$€£]|cycles|counts?"
)
_TERM = rf"(?:{_PREFIX}(?:{_SCALED})|{_OTHERS})(?:(?:\^|\*\*)?-?\d|[⁻¹²³⁴]+)?"
_UNIT = re.compile(rf"(?:1|{_TERM})(?:[ */·.-]\(?{_TERM}\)?)*")
_NONE = re.compile(r"[-\u2013\u2014]+|1|dimensionless|unitless|units?:?", re.IGNORECASE)
_BRACKETED = re.compile(r"\[.*\]|\(.*\)|<.*>")


def is_unit(text: str) -> bool:
    return bool(_BRACKETED.fullmatch(text) or _NONE.fullmatch(text) or _UNIT.fullmatch(text))


def are_units(row: Sequence[str]) -> bool:
    """At least half of its filled cells are known as such, and it has no number but 1."""
    filled = [cell for cell in row if not cells.is_missing(cell)]
    if any(cells.is_number(cell) and cell != "1" for cell in filled):
        return False
    named = [cell for cell in filled if cell != "1"]
    return 0 < len(named) <= 2 * sum(map(is_unit, named))


def are_bracketed(row: Sequence[str]) -> bool:
    return all(_BRACKETED.fullmatch(cell) for cell in row if cell)
