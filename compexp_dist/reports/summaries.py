"""What each command shows of its result."""

import shlex
from collections.abc import Callable, Mapping

from compexp_dist.blocks import Block, Caution, Code, Heading, Listing, counted, duration, label
from compexp_dist.column_roles import roles_table
from compexp_dist.errors import join_names
from compexp_dist.json_values import Json
from compexp_dist.kinds.registry import report_of

_SHOWN, _LINES = 20, 60
_EDITS = " After an edit to your function, it needs --overwrite."
_STATES = {"silent": "Silent for over a minute, so probably stopped"}


def _size(count: float) -> str:
    for unit, size in (("TB", 1e12), ("GB", 1e9), ("MB", 1e6)):
        if count >= size:
            return f"{count / size:.3g} {unit}"
    return f"{max(count / 1e3, 1):.0f} kB"


def plan(result: Json) -> list[Block]:
    cases = result["cases"]
    blocks: list[Block] = [
        f"A valid {result['kind']} job of {counted(len(cases), 'case')} and "
        f"{counted(result['shards']['total'], 'shard')}."
    ]
    for number, case in enumerate(cases[:_SHOWN]):
        sizes = ", ".join(
            f"{name.replace('_', ' ')} {count:,}" for name, count in case["size"].items()
        )
        blocks.append(
            f"Case {number} ({label(case['parameters'])}): {sizes}"
            if case["parameters"]
            else f"Size: {sizes}"
        )
    if len(cases) > _SHOWN:
        blocks.append(f"... and {len(cases) - _SHOWN:,} more, which --json lists.")
    rows = [
        ["CPU time", duration(result["cpu_seconds"])],
        ["memory of a worker", _size(result["memory_bytes"])],
        ["store, before compression", _size(result["store_bytes"])],
    ]
    return [*blocks, Listing(["estimate", ""], rows), *_first_run(cases[0].get("first_run"))]


def _first_run(run: Json | None) -> list[Block]:
    if not run:
        return []
    which = "A run like the first" if run["is_example"] else "The first run"
    blocks: list[Block] = [
        "The time takes each run of the simulator for one second.",
        f"{which} has {label(run['point'])}." + " Its command is:" * ("command" in run),
    ]
    blocks += [Code(shlex.join(run["command"]))] if "command" in run else []
    for name, text in run.get("templates", {}).items():
        lines = text.expandtabs().splitlines()
        more = [f"... and {len(lines) - _LINES:,} more lines, which --json has"] * (
            len(lines) > _LINES
        )
        blocks += [f"Its {name} is:", Code("\n  ".join(lines[:_LINES] + more))]
    return blocks + [f"Its folder gets a copy of {join_names(run['files'])}."] * bool(run["files"])


def partiality(result: Json) -> list[Block]:
    text = "Partial result, from {done:,} of {total:,} shards.".format(**result["shards"])
    return [] if result["complete"] else [Caution(text)]


def aggregate(result: Json, openings: Mapping[int, list[Block]] | None = None) -> list[Block]:
    """`openings` has what comes first for some of the cases."""
    blocks = partiality(result)
    for number, case in enumerate(result["cases"]):
        if case["parameters"] or len(result["cases"]) > 1:
            blocks.append(Heading(f"Case {number}: {label(case['parameters'])}"))
        blocks += (opening := (openings or {}).get(number, []))
        blocks += (b for b in report_of(result["kind"]).present(case) if b not in opening)
    return blocks


def status(result: Json) -> list[Block]:
    state = _STATES.get(result["state"], result["state"].capitalize())
    counts = "{done:,} of {total:,} shards done, {failed:,} failed, {left:,} left".format(
        **result["shards"]
    )
    blocks: list[Block] = [f"{state}: {result['kind']} job, {counts}."]
    if runs := result.get("runs"):
        text = "Runs: {done:,} done, {failed:,} failed, {running:,} under way, {left:,} left."
        blocks.append(text.format(**runs))
    if result["seconds_left"] is not None:
        blocks.append(
            f"{60 * result['shards_per_second']:.3g} shards a minute on "
            f"{counted(result['threads'], 'thread')}; "
            f"about {duration(result['seconds_left'])} left."
        )
    elif result["compiling"]:
        blocks.append("Compiling kernels, which later runs reuse.")
    elif result["threads"] == 0:
        blocks.append("Waiting for workers.")
    for failure in result["failures"][:_SHOWN]:
        blocks.append(Caution("{shard} failed {attempts} times: {error}".format(**failure)))
    if result["error"] and not result["failures"]:
        blocks.append(Caution(result["error"]))
    if damaged := result.get("damaged"):
        more = f" and {len(damaged) - _SHOWN:,} more" if len(damaged) > _SHOWN else ""
        blocks.append(Caution(f"Damaged: {', '.join(damaged[:_SHOWN])}{more}."))
    elif damaged is not None:
        blocks.append("Every checksum holds.")
    if damaged or result["state"] not in ("finished", "running", "submitted"):
        blocks.append(
            "Run the job again on this store to complete it." + _EDITS * bool(result["failures"])
        )
    return blocks


def submission(result: Json) -> list[Block]:
    store = shlex.quote(result["store"])
    commands = [
        f"compexp {command} {store}" for command in ("status --watch", "cancel", "aggregate")
    ]
    uses = zip(("follow it", "stop it", "get the result"), commands, strict=True)
    return [*status(result), Listing(["to", "run"], list(uses))]


def score(result: Json) -> list[Block]:
    from compexp_dist.criteria.catalogue import CRITERIA

    rows = [
        [name, value, "high" if CRITERIA[name].maximise else "low", CRITERIA[name].meaning]
        for name, value in result["criteria"].items()
    ]
    size = f"{counted(result['points'], 'point')} in {counted(len(result['factors']), 'factor')}."
    regularity = result["regularity"]
    rows.append(["regularity", regularity["value"], "low", "nearness to a lattice or a grid"])
    blocks: list[Block] = [size, Listing(["criterion", "value", "best", "meaning"], rows)]
    if pattern := regularity["pattern"]:
        blocks.append(Caution.of(f"{pattern}, so a model of them cannot check what lies between"))
    return blocks + roles_table(result)


def model(result: Json) -> list[Block]:
    return _each_output(result, report_of("model").present)


def sensitivity(result: Json) -> list[Block]:
    from compexp_dist.reports.sensitivity import present

    return _each_output(result, present)


def _each_output(result: Json, present: Callable[[Json], list[Block]]) -> list[Block]:
    """The roles of the columns are shown once."""
    if "outputs" not in result:
        return present(result)
    blocks: list[Block] = []
    for name, own in result["outputs"].items():
        blocks += [Heading(name), *(b for b in present(own) if b not in roles_table(own))]
    return blocks + roles_table(own)


def field(result: Json) -> list[Block]:
    from compexp_dist.reports.field import present

    return present(result)
