"""Ways in which a program would not get what the job means to give it, found before any run."""

import logging
import re
from collections.abc import Sequence

import numpy as np

from compexp_dist.errors import InputError, join_names
from compexp_dist.ndarrays import FloatArray
from compexp_dist.simulators.execution.formats import Field, Rounding
from compexp_dist.simulators.execution.runner import Program
from compexp_dist.simulators.execution.templates import placeholders_in
from compexp_dist.space import Space
from compexp_dist.space.discrete import Category

log = logging.getLogger("compexp")

_SMALL_ROUNDING = 2e-3  # What a format may do to a value, as a share of its range.
_REDIRECTION = re.compile(r"(\d?[<>]{1,2}|&>)&?\s*[\w./{}-]*|\|\|?|&&")


def checked_rounding(program: Program, space: Space) -> Rounding:
    """Check the command and the templates, and return how their formats round each factor."""
    _check_redirections(program)
    factors = dict(zip(space.names, space, strict=True))
    placeholders = [p for text in program.command for p in placeholders_in(text, factors)]
    unformatted_in_templates = set()
    for template in program.read_templates():
        in_template = placeholders_in(template.text, factors)
        placeholders += in_template
        for placeholder in dict.fromkeys(in_template):
            factor = factors[placeholder.name]
            if not placeholder.format:
                unformatted_in_templates.add(factor.name)
            if isinstance(factor, Category):  # This raises if the encoding lacks a character.
                template.encoded("".join(map(placeholder.written, factor.labels)))
    fields = tuple(Field(factors[p.name], p) for p in dict.fromkeys(placeholders))
    unconstrained = Space(space.factors, mixture=space.mixture)
    rounding = Rounding(unconstrained, fields, frozenset(unformatted_in_templates))
    for field in fields:
        _check_dollar(field)
        _check_width(field)
        _check_digits(field, is_finest=field == rounding.finest(field.factor))
    used = {placeholder.name for placeholder in placeholders}
    if unused := [name for name in space.names if name not in used]:
        log.warning(
            "the program never sees %s, since neither the command nor a template has {%s}",
            *(join_names(unused), unused[0]),
        )
    return rounding


def _check_redirections(program: Program) -> None:
    command = program.command
    positions = [i for i in range(1, len(command)) if _REDIRECTION.fullmatch(command[i])]
    if not positions:
        return
    sign, following, *_ = [*command[positions[0] :], ""]
    fact = f"no shell reads the command, so the program would get {sign} as plain text"
    source = (sign.removeprefix("<").strip() or following).removeprefix("./")
    if sign.startswith("<") and source in {file.name for file in program.bundle.files}:
        raise InputError(f'command: {fact}; leave that out, and add stdin = "{source}"')
    log.warning('command: %s; to redirect or pipe, use the key stdin, or ["sh", "-c", "..."]', fact)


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
