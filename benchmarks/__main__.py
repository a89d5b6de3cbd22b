"""python -m benchmarks [SUITE...] prints a Markdown table, and fails if a target is missed."""

import logging
import sys
from importlib import import_module

from threadpoolctl import threadpool_limits

SUITES = (
    "strauss",
    "mixing",
    "arrays",
    "eise",
    "kriging",
    "fields",
    "optimize",
    "mars",
    "engine",
    "scale",
)


def main(names: list[str]) -> int:
    if unknown := set(names) - set(SUITES):
        sys.exit(f"there is no suite {unknown.pop()}; choose from {', '.join(SUITES)}")
    print("| Work | Ours | Against | Ratio | Target |\n|---|---|---|---|---|", flush=True)
    logging.getLogger("compexp").setLevel(logging.ERROR)
    missed = 0
    for name in names or SUITES:
        suite = import_module(f"benchmarks.{name}")
        with threadpool_limits(1):
            for row in suite.rows():
                print(row, flush=True)
                missed += not row.is_met
    return 1 if missed else 0


if __name__ == "__main__":
    sys.exit(main(sys.argv[1:]))
