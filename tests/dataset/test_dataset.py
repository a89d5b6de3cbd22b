import numpy as np
import pytest
from scipy import stats

from compexp_dist.dataset import Dataset, Observations
from compexp_dist.dataset.origin import Origin
from compexp_dist.errors import InputError
from compexp_dist.space import Space
from compexp_dist.space.discrete import Category, Integer
from compexp_dist.space.distributions import Distributed
from compexp_dist.space.factors import Factor

SPACE = Space((Factor("load", 1, 4), Integer("ribs", 1, 5), Category.of("alloy", ["al", "cu"])))
VALUES = np.array([[1.1, 1, 0], [2.3, 3, 1], [3.7, 5, 1]])
OUTPUTS = {"sag": np.array([1.0, np.nan, 3.0]), "mass": np.array([4.0, 5.0, 6.0])}
RUNS = Dataset.of_values(
    SPACE, VALUES, OUTPUTS, origin=Origin("a.csv", "line", np.array([2, 3, 7]))
)


def test_its_columns_have_the_very_values_that_it_was_given_in_their_own_types():
    columns = {name: column.tolist() for name, column in RUNS.columns().items()}
    assert list(columns) == ["load", "ribs", "alloy", "sag", "mass", "status"]
    assert columns["load"] == [1.1, 2.3, 3.7]
    assert list(map(type, columns["ribs"])) == [int] * 3
    assert columns["alloy"] == ["al", "cu", "cu"]
    assert columns["status"] == ["ok", "missing", "ok"]
    assert RUNS.points[:, 1].tolist() == [0, 0.5, 1]


def test_a_run_fails_only_for_the_outputs_that_it_lacks_and_keeps_its_line():
    sag = RUNS.with_output("sag")
    assert len(RUNS.with_output("mass").answered()) == 3
    reordered = sag.answered().followed_by(sag.failed())
    assert reordered.values.tolist() == VALUES[[0, 2, 1]].tolist()
    assert reordered.origin.locate([1, 2]) == "a.csv, lines 7 and 3"
    with pytest.raises(InputError, match=r"say which is the response.*: sag, mass"):
        _ = RUNS.responses


def test_a_curve_keeps_its_axis_and_is_known_if_any_of_it_is():
    times = np.array([0.0, 0.5])
    curve = Observations(np.array([[1, 2], [np.nan, np.nan], [5, np.nan]]), {"time": times})
    runs = Dataset(SPACE, RUNS.points, {"level": curve}, RUNS.status, RUNS.origin).answered()
    np.testing.assert_array_equal(runs.responses, [[1, 2], [5, np.nan]])
    assert runs.outputs["level"].axes["time"] is times
    with pytest.raises(ValueError, match=r"shape \(2,\), not \(1,\)"):
        Observations(curve.values, {"time": times[:1]})


def test_in_a_space_of_ranges_a_distribution_is_spaced_by_its_values():
    space = Space((Distributed.of("gap", "norm", {"loc": 3, "scale": 2}),))
    values = np.array([[1.0], [3.0], [7.0]])
    runs = Dataset.of_values(space, values, {})
    assert runs.points == pytest.approx(stats.norm(3, 2).cdf(values))
    first, middle, last = runs.in_space(space.with_ranges(values)).points[:, 0]
    assert last - middle == pytest.approx(2 * (middle - first))
