"""A suggested batch, for the terminal."""

from compexp_dist.acquisition.goals import Objective
from compexp_dist.blocks import Block, counted
from compexp_dist.json_values import Json
from compexp_dist.kinds.model.report import probability
from compexp_dist.kinds.simulate.report import optimum
from compexp_dist.ndarrays import FloatArray
from compexp_dist.reports import overview
from compexp_dist.space import Space


def suggestion(result: Json, space: Space, values: FloatArray, origin: str) -> list[Block]:
    """The new runs, and then how those so far stand."""
    blocks: list[Block] = [
        f"A batch of {counted(len(values), 'run')}. {origin}",
        overview.runs(space, space.to_unit(values), most_runs=len(values), most_factors=len(space)),
    ]
    if reliability := result.get("reliability"):
        blocks.append(f"So far: {probability.answer(reliability)}")
        return blocks + probability.about_uniform_factors(reliability)
    if "best" not in result:
        return blocks
    objectives = [Objective(result["response"], result["goal"])]
    if "front" in result:
        objectives = list(map(Objective, result["response"], result["goal"]))
    if answer := optimum.answer(result, objectives):
        blocks.append(f"So far: {answer}")
    else:
        blocks.append("So far, no run with those outputs has values that the new ones may have.")
    blocks += optimum.margins(result) + optimum.front_table(result, objectives)
    return blocks + optimum.about_noise(result, objectives)
