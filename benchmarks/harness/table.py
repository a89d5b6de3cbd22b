"""The rows of the Markdown table that the benchmarks print, and of those on their page."""

import math
from dataclasses import dataclass

import numpy as np
from numpy.typing import ArrayLike

HEADER = "| Work | Ours | Against | Ratio | Target |\n|---|---|---|---|---|"
PAGE_HEADER = "| Work | compexp | Against | Ratio |\n|---|---|---|---|"
NO_LIMIT = math.inf


@dataclass(frozen=True, kw_only=True)
class Row:
    """One comparison. Its target is met if the median ratio lies within the two bounds."""

    work: str
    ours: str = ""
    against: str = ""
    ratio: ArrayLike  # One ratio, or one for each round.
    at_least: float = 0
    at_most: float = NO_LIMIT
    has_rival: bool = True  # If not, it is against a mere limit, which the page leaves out.
    is_detail: bool = False  # Whether the page leaves out the whole row.

    @property
    def is_met(self) -> bool:
        return self.at_least <= np.median(np.asarray(self.ratio)) <= self.at_most

    def _ratio_text(self) -> str:
        low, median, high = map(_rounded, np.percentile(np.asarray(self.ratio), [0, 50, 100]))
        return f"{median} ({low} to {high})" if np.ndim(self.ratio) else median

    def _target_text(self) -> str:
        has_floor = self.at_least > 0
        has_ceiling = self.at_most < NO_LIMIT
        if has_floor and has_ceiling:
            return f"{self.at_least:g} to {self.at_most:g}"
        if has_floor:
            return f"at least {self.at_least:g}"
        if has_ceiling:
            return f"at most {self.at_most:g}"
        return "none"

    def for_page(self) -> str:
        against, ratio = (self.against, self._ratio_text()) if self.has_rival else ("", "")
        return f"| {self.work} | {self.ours} | {against} | {ratio} |"

    def __str__(self) -> str:
        target = self._target_text()
        if not self.is_met:
            target += ", MISSED"
        return f"| {self.work} | {self.ours} | {self.against} | {self._ratio_text()} | {target} |"


def _rounded(ratio: float) -> str:
    return f"{ratio:,.0f}" if ratio >= 100 else f"{ratio:.3g}"
