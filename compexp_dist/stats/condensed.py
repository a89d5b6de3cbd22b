"""Traces of any length in bounded memory."""

import numpy as np

from compexp_dist.ndarrays import FloatArray

_MAX_BLOCKS = 1 << 18  # In all chains together, unless each would then have too few.
_MIN_BLOCKS_PER_CHAIN = 64


class Condensed:
    """Equally long chains of one quantity, as the mean and the first draw of each block of draws.

    Block means have the mean of the draws and the same Monte Carlo error. Traces of up to
    `_MAX_BLOCKS` draws in all have blocks of one draw, and lose nothing.
    """

    def __init__(self, chains: int, draws: int) -> None:
        self.chains = chains
        self.draws = draws  # In each chain.
        most_blocks = max(_MIN_BLOCKS_PER_CHAIN, _MAX_BLOCKS // chains)
        self.block_size = -(-draws // most_blocks)  # The draws in a block.
        self.least = np.inf
        self.greatest = -np.inf
        self.undefined_draws = 0  # The draws that are not finite. After one, nothing else is kept.
        blocks = -(-draws // self.block_size)
        self._first_draws = np.zeros((chains, blocks))
        # Sums are taken about each chain's first draw, so that a large mean costs no digits.
        self._origins = np.zeros((chains, 1))
        self._block_sums = np.zeros((chains, blocks))
        self._square_sums = np.zeros(chains)

    def add(self, chain: int, draw: int, values: FloatArray) -> None:
        """Take in values as (chain, draw), the first of which has these two indices.

        A chain's pieces must come in order.
        """
        self.undefined_draws += values.size - int(np.isfinite(values).sum())
        if self.undefined_draws:
            return
        rows = slice(chain, chain + len(values))
        length = values.shape[1]
        if draw == 0:
            self._origins[rows] = values[:, :1]
        self.least = min(self.least, values.min())
        self.greatest = max(self.greatest, values.max())
        block_starts = np.arange(-draw % self.block_size, length, self.block_size)
        self._first_draws[rows, (draw + block_starts) // self.block_size] = values[:, block_starts]

        # `add.at` and `cumsum` add strictly one draw after another, which `sum` does not. So no
        # digit depends on how the pieces were cut.
        centred = values - self._origins[rows]
        block_of_draw = np.arange(draw, draw + length) // self.block_size
        for block_sums, chain_values in zip(self._block_sums[rows], centred, strict=True):
            np.add.at(block_sums, block_of_draw, chain_values)
        running_squares = np.column_stack([self._square_sums[rows], centred**2]).cumsum(axis=1)
        self._square_sums[rows] = running_squares[:, -1]

    @property
    def means(self) -> FloatArray:
        """The mean of each full block: (chain, block)."""
        full_blocks = self.draws // self.block_size
        return self._origins + self._block_sums[:, :full_blocks] / self.block_size

    @property
    def thinned(self) -> FloatArray:
        """The first draw of each block: (chain, block)."""
        return self._first_draws

    @property
    def mean(self) -> float:
        """The mean of all draws."""
        return float(self._chain_means.mean())

    @property
    def variance(self) -> float:
        """The sample variance of all draws: that within the chains, plus that between them."""
        within = self._square_sums / self.draws - (self._block_sums.sum(axis=1) / self.draws) ** 2
        count = self.chains * self.draws
        return float(within.mean() + self._chain_means.var()) * count / max(1, count - 1)

    @property
    def _chain_means(self) -> FloatArray:
        return np.asarray(self._origins[:, 0] + self._block_sums.sum(axis=1) / self.draws)
