"""Traces of any length in bounded memory."""

import numpy as np

from compexp_dist.ndarrays import FloatArray

_BUDGET, _LEAST_BLOCKS = 1 << 18, 64


class Condensed:
    """Equally long chains of one quantity, as the mean and the first draw of each block of draws.

    Block means have the mean of the draws and the same Monte Carlo error. Traces that fit the
    budget have blocks of one draw, and lose nothing.
    """

    def __init__(self, chains: int, draws: int) -> None:
        self.chains, self.draws = chains, draws
        self.block = -(-draws // max(_LEAST_BLOCKS, _BUDGET // chains))
        blocks = -(-draws // self.block)
        self._sums, self._firsts = np.zeros((chains, blocks)), np.zeros((chains, blocks))
        # Sums are taken about each chain's first draw, so that a large mean costs no digits.
        self._origins, self._squares = np.zeros((chains, 1)), np.zeros(chains)
        self.least, self.greatest, self.undefined = np.inf, -np.inf, 0

    def add(self, chain: int, draw: int, values: FloatArray) -> None:
        """Take in a (chain, draw) piece. A chain's pieces come in order."""
        finite = np.isfinite(values)
        self.undefined += values.size - int(finite.sum())
        if self.undefined:
            return
        rows = slice(chain, chain + len(values))
        if draw == 0:
            self._origins[rows] = values[:, :1]
        self.least, self.greatest = min(self.least, values.min()), max(self.greatest, values.max())
        starts = np.arange(-draw % self.block, values.shape[1], self.block)
        self._firsts[rows, (draw + starts) // self.block] = values[:, starts]
        # Strictly one draw after another, so that no digit depends on how the pieces were cut.
        centred = values - self._origins[rows]
        blocks = np.arange(draw, draw + values.shape[1]) // self.block
        for i, row in enumerate(centred, chain):
            np.add.at(self._sums[i], blocks, row)
        self._squares[rows] = np.column_stack([self._squares[rows], centred**2]).cumsum(axis=1)[
            :, -1
        ]

    @property
    def means(self) -> FloatArray:
        """(chain, block), of the blocks that are full."""
        return self._origins + self._sums[:, : self.draws // self.block] / self.block

    @property
    def thinned(self) -> FloatArray:
        return self._firsts

    @property
    def mean(self) -> float:
        return float(self._chain_means.mean())

    @property
    def variance(self) -> float:
        within = self._squares / self.draws - (self._sums.sum(axis=1) / self.draws) ** 2
        count = self.chains * self.draws
        return float(within.mean() + self._chain_means.var()) * count / max(1, count - 1)

    @property
    def _chain_means(self) -> FloatArray:
        return np.asarray(self._origins[:, 0] + self._sums.sum(axis=1) / self.draws)
