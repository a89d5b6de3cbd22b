"""The plots of a grid of predictions. They come from its model, so the grid may be of any size."""

from collections.abc import Iterator

import numpy as np

from compexp_dist.charts import Chart, Map, Panel
from compexp_dist.charts.designs import axis_of
from compexp_dist.engine.storage.objects import Json
from compexp_dist.engine.storage.shard_index import StageStates
from compexp_dist.kinds.grid.case import GridCase
from compexp_dist.kinds.model.charts import slices
from compexp_dist.surrogates.lattice import product

_SIDE = 100


def charts(case: GridCase, accounts: StageStates, result: Json) -> Iterator[Chart]:
    model, line = case.model, (np.arange(_SIDE) + 0.5) / _SIDE
    if len(model.factors) > 1:
        others = np.median(model.surrogate.points, axis=0)[2:, None]
        mean, sd, _ = model.surrogate.predict(product([line, line, *others]))
        x, y = (axis_of(factor)._replace(limits=(0, 1)) for factor in model.factors[:2])
        panels = [
            Panel([Map(values.reshape(_SIDE, _SIDE).T, (0, 1, 0, 1), name)], x, y, aspect=1)
            for name, values in (("mean", mean), ("sd", sd))
        ]
        caption = "Over the first two inputs, with any others at their medians."
        yield Chart("map", f"The prediction of {result['response']}", caption, panels)
    yield slices(model)
