"""Two points on a line, whose distance has the density 2 (1 - r), times gamma within the radius."""

import numpy as np
import pytest

from compexp_dist.designs.strauss.intervals import bounded, with_rare_pairs
from compexp_dist.stats.chains import summarise
from compexp_dist.stats.condensed import Condensed
from tests.designs.strauss.obvious import plain, recorded, started

RADIUS, CHAINS, DRAWS, REPEATS = 0.9, 2, 1000, 200


def exact(gamma):
    close, moment = 2 * RADIUS - RADIUS**2, RADIUS**2 - 2 * RADIUS**3 / 3
    total = gamma * close + 1 - close
    return {"pairs": gamma * close / total, "mindist": (gamma * moment + 1 / 3 - moment) / total}


def summary(values):
    (chains := Condensed(*values.shape)).add(0, 0, values)
    return summarise([chains], 0.95)


def covered(repeats, gamma):
    return {
        name: sum(bool(ci := found[name].ci) and ci[0] <= mean <= ci[1] for found in repeats)
        for name, mean in exact(gamma).items()
    }


@pytest.mark.parametrize(
    ("gamma", "auto"), [(1e-6, True), (1e-5, True), (1e-5, False), (4e-4, False)]
)
def test_intervals_cover_rare_pairs_where_normal_ones_do_not(gamma, auto):
    model = plain(2, 1, RADIUS, gamma)
    chain = started(model, auto, tempered=auto)
    chain.advance(2000, tune=True)
    designs, pairs, _ = recorded(chain, REPEATS * CHAINS * DRAWS)
    traces = {"pairs": pairs, "mindist": np.ptp(designs[:, :, 0], axis=1)}
    normal = [
        {name: summary(trace.reshape(REPEATS, CHAINS, DRAWS)[i]) for name, trace in traces.items()}
        for i in range(REPEATS)
    ]
    ours = [
        bounded(with_rare_pairs(one, model, auto, CHAINS * DRAWS, 0.95), model) for one in normal
    ]
    assert covered(normal, gamma)["pairs"] < 0.9 * REPEATS
    assert min(covered(ours, gamma).values()) >= 0.93 * REPEATS
    assert all(0 <= one["pairs"].ci[0] < one["pairs"].ci[1] <= 1 for one in ours)
    assert np.median([one["pairs"].ci[1] for one in ours]) < (0.08 if auto else 0.4)


def test_chains_in_which_nothing_moved_get_no_interval():
    stuck = {"pairs": summary(np.zeros((2, 100))), "mindist": summary(np.ones((2, 100)))}
    assert with_rare_pairs(stuck, plain(2, 1, RADIUS, 0.1), False, 200, 0.95) == stuck
