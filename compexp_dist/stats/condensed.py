"""Traces of any length in bounded memory."""

import numpy as np

from compexp_dist.compiled.jit import kernel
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
        least, greatest = values.min(), values.max()
        if not np.isfinite([least, greatest]).all():
            self.undefined_draws += values.size - int(np.isfinite(values).sum())
        if self.undefined_draws:
            return
        rows = slice(chain, chain + len(values))
        if draw == 0:
            self._origins[rows] = values[:, :1]
        self.least = min(self.least, least)
        self.greatest = max(self.greatest, greatest)
        first_start = -draw % self.block_size
        first_draws = values[:, first_start :: self.block_size]
        first_block = (draw + first_start) // self.block_size
        self._first_draws[rows, first_block : first_block + first_draws.shape[1]] = first_draws
        _add_up(
            np.require(values, np.float64, ("C", "W")),
            draw,
            self.block_size,
            self._origins[rows],
            self._block_sums[rows],
            self._square_sums[rows],
        )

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


@kernel
def _add_up(
    values: FloatArray,
    first_draw: int,
    block_size: int,
    origins: FloatArray,
    block_sums: FloatArray,
    square_sums: FloatArray,
) -> None:
    """Add strictly one draw after another, so that no digit depends on how the pieces were cut."""
    for chain in range(len(values)):
        squares, start = square_sums[chain], 0
        while start < values.shape[1]:
            block = (first_draw + start) // block_size
            stop = min((block + 1) * block_size - first_draw, values.shape[1])
            total = block_sums[chain, block]
            for value in values[chain, start:stop]:
                centred = value - origins[chain, 0]
                total += centred
                squares += centred * centred
            block_sums[chain, block], start = total, stop
        square_sums[chain] = squares
