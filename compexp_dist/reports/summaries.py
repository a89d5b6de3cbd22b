"""What each command shows of its result.

Most functions are named for a command. Each takes the result that --json would print, and returns
the blocks that are printed otherwise. Modules that load NumPy are imported only where they are
needed, so that --help starts quickly.
"""

import shlex
from collections.abc import Callable, Mapping

from compexp_dist.blocks import Block, Caution, Code, Heading, Listing, counted, duration, label
from compexp_dist.column_roles import roles_table
from compexp_dist.errors import join_names
from compexp_dist.json_values import Json
from compexp_dist.kinds.registry import report_of

_MAX_LISTED = 20  # Cases, failures or damaged shards.
_MAX_TEMPLATE_LINES = 60


def plan(result: Json) -> list[Block]:
    cases = result["cases"]
    blocks: list[Block] = [
        *_titles(result),
        f"A valid {result['kind']} job of {counted(len(cases), 'case')} and "
        f"{counted(result['shards']['total'], 'shard')}.",
    ]
    for number, case in enumerate(cases[:_MAX_LISTED]):
        blocks.append(_describe_case_size(number, case))
    if len(cases) > _MAX_LISTED:
        blocks.append(f"... and {len(cases) - _MAX_LISTED:,} more, which --json lists.")
    estimates = [
        ["CPU time", duration(result["cpu_seconds"])],
        ["memory of a worker", _format_bytes(result["memory_bytes"])],
        ["store, before compression", _format_bytes(result["store_bytes"])],
    ]
    blocks.append(Listing(["estimate", ""], estimates))
    if first_run := cases[0].get("first_run"):
        blocks += _preview_run(first_run)
    return blocks


def _titles(result: Json) -> list[Block]:
    """The job's title, if all its cases have the same."""
    first, *others = (case.get("title") for case in result["cases"])
    return [Heading(first)] if first and all(title == first for title in others) else []


def _describe_case_size(number: int, case: Json) -> str:
    sizes = ", ".join(f"{name.replace('_', ' ')} {count:,}" for name, count in case["size"].items())
    if case["parameters"]:
        return f"Case {number} ({label(case['parameters'])}): {sizes}"
    return f"Size: {sizes}"


def _format_bytes(count: float) -> str:
    for unit, unit_bytes in (("TB", 1e12), ("GB", 1e9), ("MB", 1e6)):
        if count >= unit_bytes:
            return f"{count / unit_bytes:.3g} {unit}"
    return f"{max(count / 1e3, 1):.0f} kB"


def _preview_run(run: Json) -> list[Block]:
    """What a simulator's first run would be given: its point, its command and its files."""
    blocks: list[Block] = ["That time leaves out the simulator's own."]
    subject = "A run like the first" if run["is_example"] else "The first run"
    blocks.append(f"{subject} has {_with_units(run['point'], run['units'])}.")
    for key, noun in (("constants", "constants"), ("derived", "derived values")):
        if run[key]:
            blocks.append(f"Its {noun} are {label(run[key])}.")
    if run.get("env"):
        lines = (f"{name}={shlex.quote(value)}" for name, value in run["env"].items())
        blocks += ["Its environment gets:", Code("\n  ".join(lines))]
    if commands := run.get("commands"):
        stdin = f" < {shlex.quote(run['stdin'])}" if run["stdin"] else ""
        lines = (shlex.join(command) + stdin for command in commands)
        opening = "Its command is:" if len(commands) == 1 else "Its commands are:"
        blocks += [opening, Code("\n  ".join(lines))]
    for name, text in run.get("templates", {}).items():
        blocks += [f"Its {name} is:", _preview_file(text)]
    if run["files"]:
        blocks.append(f"Its folder gets a copy of {join_names(run['files'])}.")
    return blocks + _preview_outputs(run)


def _with_units(point: Json, units: Mapping[str, str]) -> str:
    quantities = (f"{label({name: value})} {units.get(name, '')}" for name, value in point.items())
    return ", ".join(map(str.strip, quantities))


def _preview_outputs(run: Json) -> list[Block]:
    blocks: list[Block] = []
    rows = [
        [name, run["units"].get(name, ""), _source_of_output(keys)]
        for name, keys in run["outputs"].items()
    ]
    if rows:
        blocks.append(Listing(["output", "unit", "from"], rows))
    if megabytes := run["keep_megabytes"]:
        files = [keys["file"] for keys in run["outputs"].values() if "file" in keys]
        kept = dict.fromkeys(["standard output", "standard error", *files, *run["keep"]])
        blocks.append(
            f"Beyond that estimate, the store keeps its {join_names(kept)}, up to "
            f"{megabytes:g} MB when compressed."
        )
    return blocks


def _source_of_output(keys: Json) -> str:
    if "file" not in keys:
        along = f", along {keys['along']}" if "along" in keys else ""
        return str(keys.get("formula", f"the function{along}"))
    details = (f"{key} {value}" for key, value in keys.items() if key != "file")
    return ", ".join([keys["file"], *details])


def _preview_file(text: str) -> Code:
    lines = text.expandtabs().splitlines()
    left_out = len(lines) - _MAX_TEMPLATE_LINES
    if left_out > 0:
        lines[_MAX_TEMPLATE_LINES:] = [f"... and {left_out:,} more lines, which --json has"]
    return Code("\n  ".join(lines))  # The terminal indents only the first line.


def partiality(result: Json) -> list[Block]:
    """A warning that a result comes from an unfinished store, or nothing if it is complete."""
    if result["complete"]:
        return []
    shards = result["shards"]
    return [Caution(f"Partial result, from {shards['done']:,} of {shards['total']:,} shards.")]


def aggregate(result: Json, openings: Mapping[int, list[Block]] | None = None) -> list[Block]:
    """Each case's result, as its kind presents it.

    `openings` has blocks that come first, for some of the cases by number. They are not repeated.
    """
    openings = openings or {}
    blocks = _titles(result) + partiality(result)
    for number, case in enumerate(result["cases"]):
        if case["parameters"] or len(result["cases"]) > 1:
            blocks.append(Heading(f"Case {number}: {label(case['parameters'])}"))
        opening = openings.get(number, [])
        details = report_of(result["kind"]).present(case)
        blocks += opening
        blocks += [block for block in details if block not in opening]
    return blocks


def status(result: Json) -> list[Block]:
    blocks = _describe_counts(result) + _describe_pace(result) + _describe_faults(result)
    has_stopped_short = result["state"] not in ("finished", "running", "submitted")
    if has_stopped_short or result.get("damaged"):
        advice = "Run the job again on this store to complete it."
        if result["failures"]:
            advice += " After an edit to your function, it needs --overwrite."
        blocks.append(advice)
    return blocks


def _describe_counts(result: Json) -> list[Block]:
    """The state of a run, and the counts of its shards and of any simulator's runs."""
    if result["state"] == "silent":
        state = "Silent for over a minute, so probably stopped"
    else:
        state = result["state"].capitalize()
    shards = result["shards"]
    blocks: list[Block] = [
        f"{state}: {result['kind']} job, {shards['done']:,} of {shards['total']:,} shards done, "
        f"{shards['failed']:,} failed, {shards['left']:,} left."
    ]
    if runs := result.get("runs"):
        blocks.append(
            f"Runs: {runs['done']:,} done, {runs['failed']:,} failed, "
            f"{runs['running']:,} under way, {runs['left']:,} left."
        )
    return blocks


def _describe_pace(result: Json) -> list[Block]:
    """How fast a run is going, or what it is waiting for."""
    if result["seconds_left"] is not None:
        return [
            f"{60 * result['shards_per_second']:.3g} shards a minute on "
            f"{counted(result['threads'], 'thread')}; "
            f"about {duration(result['seconds_left'])} left."
        ]
    if result["compiling"]:
        return ["Compiling kernels, which later runs reuse."]
    if result["threads"] == 0:
        return ["Waiting for workers."]
    return []


def _describe_faults(result: Json) -> list[Block]:
    """The shards that failed or else the run's error, and what any check for damage found."""
    blocks: list[Block] = []
    for failure in result["failures"][:_MAX_LISTED]:
        blocks.append(Caution("{shard} failed {attempts} times: {error}".format(**failure)))
    if result["error"] and not result["failures"]:
        blocks.append(Caution(result["error"]))

    damaged = result.get("damaged")  # It is None unless the store was verified.
    if damaged:
        names = ", ".join(damaged[:_MAX_LISTED])
        if len(damaged) > _MAX_LISTED:
            names += f" and {len(damaged) - _MAX_LISTED:,} more"
        blocks.append(Caution(f"Damaged: {names}."))
    elif damaged is not None:
        blocks.append("Every checksum holds.")
    return blocks


def submission(result: Json) -> list[Block]:
    """What `run --detach` shows: the status, and the commands to use next."""
    store = shlex.quote(result["store"])
    commands = [
        ("follow it", f"compexp status --watch {store}"),
        ("stop it", f"compexp cancel {store}"),
        ("get the result", f"compexp aggregate {store}"),
    ]
    return [*status(result), Listing(["to", "run"], commands)]


def score(result: Json) -> list[Block]:
    from compexp_dist.criteria.catalogue import CRITERIA
    from compexp_dist.reports import arrays

    rows = [
        [name, value, "high" if CRITERIA[name].maximise else "low", CRITERIA[name].meaning]
        for name, value in result["criteria"].items()
    ]
    regularity = result["regularity"]
    rows.append(["regularity", regularity["value"], "low", "nearness to a lattice or a grid"])
    blocks: list[Block] = [
        f"{counted(result['points'], 'point')} in {counted(len(result['factors']), 'factor')}.",
        Listing(["criterion", "value", "best", "meaning"], rows),
    ]
    if result["array"]:
        blocks += arrays.scores(result["array"])
    if pattern := regularity["pattern"]:
        blocks.append(Caution.of(f"{pattern}, so a model of them cannot check what lies between"))
    return blocks + roles_table(result)


def model(result: Json) -> list[Block]:
    """What `fit` shows."""
    return _present_outputs(result, report_of("model").present)


def calibration(result: Json) -> list[Block]:
    return report_of("calibrate").present(result)


def sensitivity(result: Json) -> list[Block]:
    from compexp_dist.reports.sensitivity import present

    return _present_outputs(result, present)


def effects(result: Json) -> list[Block]:
    from compexp_dist.reports.effects import present

    return _present_outputs(result, present)


def probability(result: Json) -> list[Block]:
    from compexp_dist.kinds.model.report.probability import answer, details

    return [answer(result), *details(result)]


def _present_outputs(result: Json, present: Callable[[Json], list[Block]]) -> list[Block]:
    """Present the result for one output of a model, or for each of several under its name.

    The outputs share the roles of the table's columns, so those are shown once, at the end.
    """
    if "outputs" not in result:
        return present(result)
    blocks: list[Block] = []
    roles: list[Block] = []
    for name, output_result in result["outputs"].items():
        roles = roles_table(output_result)
        blocks.append(Heading(name))
        blocks += [block for block in present(output_result) if block not in roles]
    return blocks + roles


def field(result: Json) -> list[Block]:
    from compexp_dist.reports.field import present

    return present(result)
