"""The order of a page: a verdict, any warnings, the plot that answers, and last the diagnostics."""

from collections.abc import Callable, Iterable, Iterator, Sequence
from dataclasses import dataclass, replace
from typing import Self

from compexp_dist.blocks import Block, Caution, Heading
from compexp_dist.charts import Chart

Part = Block | Chart


@dataclass(frozen=True)
class Section:
    """What a page says of one case, or of one output."""

    answer: str
    cautions: Sequence[Caution]
    findings: Sequence[Part]
    diagnostics: Sequence[Part]
    heading: str = ""  # A page that is about nothing else needs none.
    case: int | None = None  # Its number, if there are several.
    response: str | None = None

    @classmethod
    def of(
        cls,
        answer: str,
        details: Sequence[Block],
        others: Iterable[Block],
        charts: Iterable[Chart],
        warnings: Iterable[str] = (),
    ) -> Self:
        """The `details` go with the answer. Any of the `others` that is new is a diagnostic."""
        details = [block for block in details if block != answer]
        others = [block for block in others if block != answer and block not in details]
        blocks = [*details, *others, *map(Caution.of, warnings)]
        by_role: dict[str, list[Chart]] = {"answer": [], "finding": [], "diagnostic": []}
        for chart in charts:
            by_role[chart.role].append(chart)
        return cls(
            answer,
            cautions=list(dict.fromkeys(one for one in blocks if isinstance(one, Caution))),
            findings=[*by_role["answer"], *_without_cautions(details), *by_role["finding"]],
            diagnostics=[*by_role["diagnostic"], *_without_cautions(others)],
        )

    @property
    def charts(self) -> list[Chart]:
        return [part for part in (*self.findings, *self.diagnostics) if isinstance(part, Chart)]

    def for_files(self, parts: Iterable[Part]) -> Iterator[Part]:
        """The parts, with the case's number in each chart's name, so that it has its own file."""
        for part in parts:
            if isinstance(part, Chart) and self.case is not None:
                yield part._replace(name=f"case{self.case}-{part.name}")
            else:
                yield part


def _without_cautions(blocks: Iterable[Block]) -> list[Block]:
    return [block for block in blocks if not isinstance(block, Caution)]


@dataclass(frozen=True)
class Contents:
    title: str
    answer: str
    sections: Sequence[Section]
    overview: Sequence[Part] = ()  # It comes before the sections.
    appendix: Sequence[Block] = ()

    @classmethod
    def of_outputs(
        cls, title: str, sections: Sequence[Section], in_brief: Callable[[], str]
    ) -> Self:
        """`in_brief` gives the answer of several outputs together."""
        if len(sections) == 1:
            return cls(title, sections[0].answer, sections)
        headed = [
            replace(section, heading=str(section.response), case=number)
            for number, section in enumerate(sections)
        ]
        return cls(title, in_brief(), headed)

    def findings(self) -> Iterator[Part]:
        """What follows the answer. A warning that all the sections have is given once."""
        cautions = self.sections[0].cautions if self.sections else ()
        shared = [one for one in cautions if all(one in other.cautions for other in self.sections)]
        yield from shared
        yield from self.overview
        for section in self.sections:
            if section.heading:
                yield Heading(section.heading)
            if section.answer not in self.answer:
                yield section.answer
            yield from (one for one in section.cautions if one not in shared)
            yield from section.for_files(section.findings)

    def parts(self) -> Iterator[Part]:
        yield from self.findings()
        for section in self.sections:
            if section.diagnostics:
                suffix = f": {section.heading}" if len(self.sections) > 1 else ""
                yield Heading(f"Diagnostics{suffix}")
                yield from section.for_files(section.diagnostics)
        yield from self.appendix
