"""Ways in which a program would not get what the job means to give it, found before any run."""

import itertools
import logging
import re
from collections.abc import Mapping, Sequence
from contextlib import suppress

import numpy as np

from compexp_dist.errors import InputError, join_names
from compexp_dist.ndarrays import FloatArray
from compexp_dist.simulators.execution.formats import Field, Rounding
from compexp_dist.simulators.execution.program_runner import Program
from compexp_dist.simulators.execution.runner import Runner
from compexp_dist.simulators.execution.templates import Placeholder, Template, placeholders_in
from compexp_dist.simulators.variables import CORES, Variables
from compexp_dist.space import Space
from compexp_dist.space.discrete import Category
from compexp_dist.space.factors import Factor

log = logging.getLogger("compexp")

_SMALL_ROUNDING = 2e-3  # What a format may do to a value, as a share of its range.
_PROBED_POINTS = 200
_REDIRECTION = re.compile(r"(\d?[<>]{1,2}|&>)&?\s*[\w./{}-]*|\|\|?|&&")


def checked_rounding(program: Program, space: Space) -> Rounding:
    """Check the commands and the templates, and return how their formats round each factor."""
    for command in program.commands:
        _check_redirections(command, program)
    variables = program.outputs.variables
    factors = dict(zip(space.names, space, strict=True))
    names = [*factors, *variables.names]
    texts = [*itertools.chain(*program.commands), *(text for _, text in program.env)]
    placeholders = [p for text in texts for p in placeholders_in(text, [*names, CORES])]
    unformatted_in_templates = set()
    for template in program.read_templates():
        in_template = placeholders_in(template.text, names)
        placeholders += in_template
        _check_template(template, in_template, factors, variables)
        unformatted_in_templates |= {p.name for p in in_template if not p.format}

    of_factors = [p for p in dict.fromkeys(placeholders) if p.name in factors]
    fields = tuple(Field(factors[p.name], p) for p in of_factors)
    unconstrained = Space(space.factors, mixture=space.mixture)
    rounding = Rounding(unconstrained, fields, frozenset(unformatted_in_templates & set(factors)))
    for field in fields:
        _check_dollar(field)
        _check_width(field)
        _check_digits(field, is_finest=field == rounding.finest(field.factor))
    _check_variables(
        [p for p in dict.fromkeys(placeholders) if p not in of_factors], program, space
    )
    used = variables.with_sources(placeholder.name for placeholder in placeholders)
    if unused := [name for name in space.names if name not in used]:
        log.warning(
            "the program never sees %s, since neither the command nor a template has {%s}",
            *(join_names(unused), unused[0]),
        )
    return rounding


def warn_of_unused(runner: Runner) -> None:
    variables, formulas = runner.outputs.variables, runner.outputs.formulas.values()
    in_formulas = [name for formula in formulas for name in formula.names]
    used = variables.with_sources([*runner.used, *in_formulas])
    if unused := [name for name in variables.names if name not in used]:
        log.warning("neither the simulator nor a formula uses %s", join_names(unused))


def _check_template(
    template: Template,
    placeholders: Sequence[Placeholder],
    factors: Mapping[str, Factor],
    variables: Variables,
) -> None:
    for placeholder in dict.fromkeys(placeholders):
        factor = factors.get(placeholder.name)
        # These raise if the encoding lacks a character.
        if isinstance(factor, Category):
            template.encoded("".join(map(placeholder.written, factor.labels)))
        elif placeholder.name in variables.constants:
            template.encoded(placeholder.written(variables.constants[placeholder.name]))
    is_ours = CORES in factors or CORES in variables.names
    if not is_ours and any(not p.follows_dollar for p in placeholders_in(template.text, [CORES])):
        log.warning(
            "{cores} is filled in commands and env, and not in %s; for that, add "
            'derived = { threads = "cores" }, and write {threads}',
            template.name,
        )


def _check_variables(placeholders: Sequence[Placeholder], program: Program, space: Space) -> None:
    """Try the formats of the constants and the derived values, at points all over the space."""
    if not placeholders:
        return
    variables = program.outputs.variables
    uniform = np.random.default_rng(0).random((_PROBED_POINTS, len(space)))
    points = (dict(zip(space.names, row, strict=True)) for row in space.runs(space.placed(uniform)))
    probes = [variables.with_cores(variables.at(point)) for point in points]
    for placeholder in placeholders:
        values = [
            probe[placeholder.name]
            for probe in probes
            if not variables.undefined(probe, [placeholder.name])
        ]
        if not values:
            raise InputError(f"derived.{placeholder.name} is undefined wherever it was tried")
        texts = list(map(placeholder.written, values))
        if max(map(len, texts)) > placeholder.width:
            log.warning("%s overflows its width, as with %s", placeholder, max(texts, key=len))
        if placeholder.format[-1:] in tuple("eEfFgG"):
            _check_variable_digits(placeholder, values, texts)


def _check_variable_digits(placeholder: Placeholder, values: list[float], texts: list[str]) -> None:
    scale = np.ptp(values) or abs(values[0])
    for value, text in zip(values, texts, strict=True):
        with suppress(ValueError):  # A format may fill its width with any character.
            if abs(float(text) - value) > _SMALL_ROUNDING * scale:
                log.warning(
                    "%s writes %.6g as %s; give it more digits, as in {%s:.6e}",
                    *(placeholder, value, text.strip(), placeholder.name),
                )
                return


def _check_redirections(command: Sequence[str], program: Program) -> None:
    positions = [i for i in range(1, len(command)) if _REDIRECTION.fullmatch(command[i])]
    if not positions:
        return
    sign, following, *_ = [*command[positions[0] :], ""]
    fact = f"no shell reads the command, so the program would get {sign} as plain text"
    source = (sign.removeprefix("<").strip() or following).removeprefix("./")
    if sign.startswith("<") and source in {file.name for file in program.bundle.files}:
        raise InputError(f'command: {fact}; leave that out, and add stdin = "{source}"')
    remedy = "to redirect or pipe, use the key stdin"
    if sign == "&&":
        remedy = "for several programs, use the key commands"
    log.warning('command: %s; %s, or ["sh", "-c", "..."]', fact, remedy)


def _check_dollar(field: Field) -> None:
    placeholder, name = field.placeholder, field.factor.name
    if placeholder.may_be_shell_variable:
        log.warning(
            "$%s is filled in, and gives $%s; if it is the script's own variable, write ${%s!}, "
            "and for the value alone, leave out the $",
            *(placeholder, field.text(field.probes[-1]), name),
        )


def _check_width(field: Field) -> None:
    if text := field.overflowing():
        log.warning(
            "%s overflows its width: within the range of %s it writes %s, which shifts the rest "
            "of the line; widen it, or give it fewer decimals",
            *(field.placeholder, field.factor.name, text),
        )


def _check_digits(field: Field, is_finest: bool) -> None:
    """A format that is not the factor's finest may only name a file, or stand in a title."""
    factor = field.factor
    error, value = field.worst
    probes = field.probes.tolist()
    if isinstance(factor, Category) and len(set(map(field.text, probes))) < len(probes):
        log.warning("%s writes two values of %s alike; widen it", field.placeholder, factor.name)
    if error <= _SMALL_ROUNDING:
        return
    read = field.probes_as_read
    can_vary = len(set(read[(factor.low <= read) & (read <= factor.high)])) > 1
    if is_finest and (factor.levels or not can_vary):
        raise InputError(_coarse(field, value))
    outcome = "; the store records the rounded values" if is_finest else ""
    log.warning("%s%s", _coarse(field, value), outcome)


def _coarse(field: Field, value: float) -> str:
    name = field.factor.name
    return (
        f"{field.placeholder} writes {name} = {value:.6g} as {field.text(value).strip()}, and that "
        f"rounding is not small beside its range; give it more digits, as in {{{name}:.6e}}"
    )


def check_given(rounding: Rounding, points: FloatArray) -> None:
    """Check the points of the user's own table, which only the formats round."""
    space = rounding.space
    for factor, values in zip(space, points.T, strict=True):
        if field := rounding.finest(factor):
            _check_in_range(field, np.unique(values).tolist())
    has_moved = (rounding.applied(points, is_chosen=False) != points).any(axis=0)
    if has_moved.any():
        log.info(
            "The design has more digits of %s than the program is given, so the store records "
            "what it is given.",
            join_names(np.compress(has_moved, space.names).tolist()),
        )


def _check_in_range(field: Field, values: Sequence[float]) -> None:
    read = np.array(list(map(field.read, values)))
    is_near = np.abs(field.factor.to_unit(read) - 0.5) <= 0.5 + _SMALL_ROUNDING
    if not is_near.all():
        raise InputError(_coarse(field, values[int(is_near.argmin())]))
