"""What `plan` shows of a run."""

import math
from dataclasses import asdict

from compexp_dist.json_values import Json
from compexp_dist.simulators.execution.outputs import Outputs
from compexp_dist.simulators.execution.program_runner import Program
from compexp_dist.simulators.execution.runner import Builtin, Runner
from compexp_dist.simulators.execution.templates import Point, filled

_MOST_CHARACTERS = 100_000  # So much of a filled-in template is shown.


def preview_of(runner: Runner, point: Point) -> Json:
    variables = runner.outputs.variables
    values = variables.at(point)
    run: Json = {
        "point": point,
        "constants": dict(variables.constants),
        "derived": {name: _number(values[name]) for name in variables.derived},
        "outputs": _outputs(runner.outputs),
        "keep": list(runner.keep),
        "keep_megabytes": 0 if isinstance(runner, Builtin) else runner.keep_megabytes,
        "files": [file.name for file in runner.bundle.files],
    }
    if variables.undefined(values, runner.used):
        return run  # It would not be started.
    run["env"] = runner.job_variables(values)
    if isinstance(runner, Program):
        run["commands"] = runner.arguments(values)
        if len(runner.commands) == 1:
            run["command"] = run["commands"][0]
        run["stdin"] = runner.stdin
        run["templates"] = {
            template.name: _printable_start(filled(template.text, values))
            for template in runner.read_templates()
        }
        run["files"] = [name for name in run["files"] if name not in runner.templates]
    return run


def _number(value: float) -> float | None:
    return value if math.isfinite(value) else None


def _printable_start(text: str) -> str:
    return text[:_MOST_CHARACTERS].encode(errors="replace").decode()


def _outputs(outputs: Outputs) -> Json:
    """The keys that say where each output comes from. What a function returns has none."""
    described: Json = {}
    for name in outputs.names:
        if name in outputs.formulas:
            described[name] = {"formula": outputs.formulas[name].text}
        elif reading := outputs.measured[name]:
            keys = asdict(reading) | {"file": reading.source}
            described[name] = {key: value for key, value in keys.items() if value is not None}
        else:
            described[name] = {"along": outputs.curves[name]} if name in outputs.curves else {}
    return described
