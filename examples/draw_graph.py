"""Print the Dask graph of a small Strauss job, for Graphviz.

python examples/draw_graph.py | dot -Tsvg > docs/graph.svg
"""

import tempfile

from dask.core import get_deps
from dask.typing import Key
from dask.utils import key_split

import compexp_dist

JOB = {
    "kind": "strauss",
    "points": 20,
    "factors": 2,
    "chains": 2,
    "burn_in": 1000,
    "sweeps": 3000,
    "checkpoint": 1000,
    "pilot": {"chains": 1},
    "seed": 1,
}


def label(key: Key) -> str:
    """A shard's stage and index, from its key, which is (stage-token, case, *index)."""
    index = key[2:] if isinstance(key, tuple) else ()
    return f"{key_split(key)} {'.'.join(map(str, index))}".strip()


with tempfile.TemporaryDirectory() as store:
    graph = dict(compexp_dist.graph(JOB, store).dask)
dependencies, _ = get_deps(graph)
stages = list(dict.fromkeys(map(key_split, dependencies)))  # Each once, in order.

print("digraph job { rankdir=LR; nodesep=0.08; ranksep=0.35; edge [color=gray60, arrowsize=0.5]")
print("node [shape=box, style=filled, colorscheme=pastel19, fontname=Helvetica, height=0.3]")
for key, sources in dependencies.items():
    colour = stages.index(key_split(key)) + 1  # The colours of a scheme are numbered from 1.
    print(f'"{label(key)}" [fillcolor={colour}]')
    for source in sorted(map(label, sources)):
        print(f'"{source}" -> "{label(key)}"')
print("}")
