"""The emulator of a study that grows by a few runs at a time.

A few more runs hardly move the parameters of many. So beyond some runs, the search is of the runs
up to the last of a series of sizes, and its draws are then given all the runs. The model depends on
the runs alone, and a process remembers its last searches only to save time.
"""

import hashlib
import threading
from collections import OrderedDict

import numpy as np

from compexp_dist.dataset import Dataset
from compexp_dist.surrogates.emulator.candidates import Draw
from compexp_dist.surrogates.emulator.ensemble import Ensemble
from compexp_dist.surrogates.emulator.search import Search
from compexp_dist.surrogates.emulator.transforms import suitable_transforms

ALWAYS_SEARCHED_RUNS = 80  # Up to so many, each model has a search of its own.
_GROWTH = 1.25
_REMEMBERED = 64  # A sweep has a search for each case.

_lock = threading.Lock()
_draws_by_digest = OrderedDict[bytes, list[Draw]]()


def searched_runs(runs: int) -> int:
    """How many of the first runs the search is of."""
    if runs <= ALWAYS_SEARCHED_RUNS:
        return runs
    size = ALWAYS_SEARCHED_RUNS
    while int(size * _GROWTH) <= runs:
        size = int(size * _GROWTH)
    return size


def updated_emulator(dataset: Dataset, seed: int) -> Ensemble:
    earlier = dataset.only(np.arange(searched_runs(len(dataset))))
    # The newer runs may call for another transform, or be the first to vary.
    same_transforms = suitable_transforms(earlier.responses) == suitable_transforms(
        dataset.responses
    )
    if not (same_transforms and np.ptp(earlier.responses)):
        earlier = dataset
    return Ensemble(dataset, _draws(earlier, seed))


def _draws(dataset: Dataset, seed: int) -> list[Draw]:
    contents = [dataset.space.categories, dataset.points, dataset.responses]
    digest = hashlib.sha256(b"".join(map(np.ndarray.tobytes, contents)) + b"%d" % seed).digest()
    with _lock:
        draws = _draws_by_digest.get(digest)
    if draws is None:
        draws = Search(dataset, seed, restarts=False).draws()
    with _lock:
        _draws_by_digest[digest] = draws
        _draws_by_digest.move_to_end(digest)
        if len(_draws_by_digest) > _REMEMBERED:
            _draws_by_digest.popitem(last=False)
    return draws
