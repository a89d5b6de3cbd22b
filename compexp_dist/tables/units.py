"""Telling a row of units from a row of names."""

import re
from collections.abc import Sequence

from compexp_dist.tables import cells

_SI_PREFIX = "(?:[pnuµμmcdhkKMGT]?)"
_PREFIXED_UNITS = (
    "m|g|s|A|K|mol|N|Pa|J|W|V|F|H|T|S|C|Hz|Wh|Ah|Nm|[lL]|bar|eV|rad|[oO]hms?|Ω|t|P|St|M"
)
_OTHER_UNITS = (
    "min|h|hrs?|d|days?|yrs?|years?|sec|seconds?|hours?|deg(?:rees?)?(?: ?[CFK])?|°[CFK]?|rpm|psi"
    "|ksi|atm|[tT]orr|in|inch(?:es)?|ft|mi|mph|kph|knots?|lb[fms]?|oz|gal|hp|k?cal|BTU|dB|ha|ac"
    "|acre|bu|tons?|tonnes?|met(?:er|re)s?|kelvin|ppm|ppb|(?:wt|vol|at)? ?%|percent|Å|mD|USD|EUR"
    "|[$€£]|cycles|counts?"
)
_POWER = r"(?:(?:\^|\*\*)?-?\d|[⁻¹²³⁴]+)"
_TERM = rf"(?:{_SI_PREFIX}(?:{_PREFIXED_UNITS})|{_OTHER_UNITS}){_POWER}?"  # Such as mm^2.
_UNIT = re.compile(rf"(?:1|{_TERM})(?:[ */·.-]\(?{_TERM}\)?)*")  # Such as kg/m^3 or 1/s.
_NO_UNIT = re.compile(r"[-\u2013\u2014]+|1|dimensionless|unitless|units?:?", re.IGNORECASE)
_BRACKETED = re.compile(r"\[.*\]|\(.*\)|<.*>")


def is_unit(text: str) -> bool:
    """Whether the text is a known unit, a sign that there is none, or anything in brackets."""
    return bool(_BRACKETED.fullmatch(text) or _NO_UNIT.fullmatch(text) or _UNIT.fullmatch(text))


def are_units(row: Sequence[str]) -> bool:
    """Whether a row has no number but 1, and at least half of its words are known as units."""
    texts = [cell for cell in row if not cells.is_missing(cell) and cell != "1"]
    if not texts or any(map(cells.is_number, texts)):
        return False
    return sum(map(is_unit, texts)) >= len(texts) / 2


def are_bracketed(row: Sequence[str]) -> bool:
    return all(_BRACKETED.fullmatch(cell) for cell in row if cell)
