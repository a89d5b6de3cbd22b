"""An array as results give it: its generator, and its shift."""

from compexp_dist.designs.orthogonal.forms import reduced
from compexp_dist.designs.orthogonal.spec import Arrays
from compexp_dist.json_values import Json


def reported(generator: list[list[int]], shift: list[int]) -> Json:
    """`shift` is there only for a translate."""
    return {"generator": generator} | ({"shift": shift} if any(shift) else {})


def matrices(arrays: Arrays, i: int) -> Json:
    """How a search reports one of its arrays."""
    generator = reduced(arrays[i : i + 1].generators[0], arrays.spec)
    return reported(generator.tolist(), arrays.shifts[i].tolist())


def written(found: Json) -> str:
    """A reported array on one line."""
    rows = "; ".join(" ".join(map(str, row)) for row in found["generator"])
    return rows + (" + " + " ".join(map(str, found["shift"])) if "shift" in found else "")
