"""What a kind of job provides."""

from abc import ABC, abstractmethod
from collections.abc import Callable, Iterable, Sequence
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any, ClassVar, Generic, NamedTuple, Self, TypeVar

import numpy as np

from compexp_dist.blocks import Block
from compexp_dist.charts import Chart
from compexp_dist.dataset import Dataset
from compexp_dist.designs.orthogonal.sampling import SAMPLINGS, sampled
from compexp_dist.engine.stage import Stage, Values
from compexp_dist.engine.storage.shard_index import StageStates, Status
from compexp_dist.errors import InputError, suggestion
from compexp_dist.json_values import Json
from compexp_dist.ndarrays import Array, FloatArray, IntArray
from compexp_dist.settings.folder import Functions, JobFolder
from compexp_dist.settings.schema import Settings
from compexp_dist.space import Space

S = TypeVar("S", bound=Settings)
C = TypeVar("C", bound="Case[Any]")

# A key of a case's inputs. It holds further digests, by what they are digests of.
FINGERPRINTS = "fingerprints"

_LABELS = ("title", "unit", "along_unit")


def without_labels(keys: Json) -> Json:
    """The keys of a job, a factor or an output, apart from those that are only shown."""
    return {key: value for key, value in keys.items() if key not in _LABELS}


@dataclass(frozen=True, eq=False)
class Case(ABC, Generic[S]):
    """One combination of a job's settings.

    `inputs` is what the settings refer to, such as the contents of files. A layout is how the work
    is cut into shards. Both are stored, so a store needs no other file, and resumes as it began
    even in a release that would cut it otherwise.
    """

    settings: S
    inputs: Json = field(default_factory=dict)
    functions: Functions = field(default_factory=dict)  # None in a store, whose code is never run.
    # Inputs that are too large for a manifest. A stage stores them, so a stored case may lack them.
    arrays: Values = field(default_factory=dict, kw_only=True)

    kind: ClassVar[str]
    schema: ClassVar[type[Settings]]
    # Raised when new shards could not be combined with those of an earlier release.
    revision: ClassVar[int] = 1
    # The keys that a later run may raise. The shards that stay in place must stay the same.
    extensible: ClassVar[tuple[str, ...]] = ()
    # The keys that say how far its work has gone. No error about them advises overwriting it.
    progress_keys: ClassVar[tuple[str, ...]] = ()
    # The keys of its inputs that may change in its store.
    free_inputs: ClassVar[tuple[str, ...]] = ()
    # Whether what is done so far is worth exporting as it is.
    is_read_in_part: ClassVar[bool] = False
    # What to do about a store that is not finished.
    resume_advice: ClassVar[str] = (
        "resume it with `compexp run JOB -o {store}`, or add --partial for the result so far"
    )

    @classmethod
    def resolve(cls, settings: S, folder: JobFolder) -> Self:
        """Read and check what the settings refer to."""
        return cls(settings)

    def identity(self) -> Json:
        """The keys that its store's results depend on."""
        keys = without_labels(self.settings.dumped())
        if isinstance(keys.get("factors"), dict):
            keys["factors"] = {name: without_labels(one) for name, one in keys["factors"].items()}
        return keys

    @property
    def fixed_inputs(self) -> Json:
        return {key: value for key, value in self.inputs.items() if key not in self.free_inputs}

    def extended_layout(self, stored: Self, layout: Json) -> Json:
        """The layout by which it goes on in the store of a case that it extends."""
        return layout

    @property
    def source_stores(self) -> list[str | Path]:
        """The stores that it takes runs from, and so must not be kept in."""
        return []

    def start_from_line(self, location: str | Path) -> str | None:
        """The line of a job file by which it would take the runs of another job's store."""
        return None

    def counts_after(self, earlier_runs: int) -> str | None:
        """The keys by which it would have as many runs in all, if it started from so many."""
        return None

    @classmethod
    def extends(cls, key: str, now: Any, then: Any) -> bool:
        """Whether this change of a key only asks for more of the same work."""
        return key in cls.extensible and bool(now > then)

    def resumed(self, settings: S, folder: JobFolder) -> Self:
        """Resolve the settings of a job that is run on the store which this case was read from.

        A kind whose `resolve` makes a choice, such as that of a default method, keeps the store's
        here. The settings may be another job's, which is found out afterwards.
        """
        return self.resolve(settings, folder)

    @property
    def is_random(self) -> bool:
        return True

    @property
    def seed(self) -> int:
        return self.settings.seed or 0

    @property
    def space(self) -> Space:
        return Space(())

    @property
    def files(self) -> list[str]:
        """The tables that the job reads."""
        return []

    @abstractmethod
    def stages(self, layout: Json) -> list[Stage]: ...

    def seconds(self) -> float:
        """The CPU time, estimated from the settings and inputs alone."""
        return sum(stage.seconds for stage in self.stages({}))

    def measured_seconds(self) -> float:
        """The CPU time for `plan`, which may time a sample, since no result depends on it."""
        return self.seconds()

    def lay_out(self, shard_seconds: float) -> Json:
        """A layout whose shards take about so long."""
        return {}

    def size(self) -> dict[str, int]:
        """The counts that `plan` shows."""
        return {}

    def preview(self) -> Json:
        """What else `plan` shows."""
        return {}


@dataclass(frozen=True)
class ExportOptions:
    """Which design of a case to export. None leaves a choice to the kind."""

    rank: int | None = None
    by: str | None = None
    chain: int | None = None
    theta: float | None = None
    with_existing: bool | None = None
    sampling: str | None = None
    relabel: bool | None = None
    seed: int | None = None
    family: str | None = None
    shuffle: bool | None = None
    front: bool | None = None

    def allow(self, kind: str, *names: str) -> None:
        """Refuse any option that is set and is not among these."""
        allowed = {*names, "shuffle", "seed"} if self.shuffle else set(names)
        for name, value in vars(self).items():
            if value is not None and name not in allowed:
                option = name.replace("_", "-")
                raise InputError(f"--{option} does not apply to a store of kind {kind}")

    def among(self, count: int) -> int:
        """The index of the chosen rank."""
        rank = 1 if self.rank is None else self.rank
        if not count:
            raise InputError("the store holds no design to export")
        if not 1 <= rank <= count:
            raise InputError(f"--rank {rank} is out of range: the store ranks {count}, from 1")
        return rank - 1

    def check_sampling(self) -> None:
        if self.sampling not in (None, *SAMPLINGS):
            raise InputError(
                f"there is no sampling {self.sampling}; {suggestion(str(self.sampling), SAMPLINGS)}"
            )

    def sampled(self, runs: IntArray, levels: Sequence[int], case: Case[Any]) -> FloatArray:
        """An array's runs as points."""
        self.check_sampling()
        seed = self._seed_for(case)
        return sampled(
            runs, levels, self.sampling or "corner", bool(self.relabel), seed, case.space
        )

    def _seed_for(self, case: Case[Any]) -> int:
        if self.seed is not None and self.seed < 0:
            raise InputError(f"--seed must be 0 or more, not {self.seed}")
        return case.seed if self.seed is None else self.seed

    def in_order(self, design: FloatArray, case: Case[Any]) -> FloatArray:
        """The design, shuffled if that was chosen. Existing runs stay first."""
        if not self.shuffle:
            return design
        fixed_runs = len(case.inputs.get("existing", ())) if self.with_existing else 0
        random = np.random.default_rng(np.random.SeedSequence(self._seed_for(case), spawn_key=(2,)))
        return np.vstack([design[:fixed_runs], random.permutation(design[fixed_runs:])])

    def theta_among(self, thetas: Sequence[float]) -> int:
        """The index of the chosen theta."""
        if self.theta is None:
            return 0
        if self.theta not in thetas:
            choices = ", ".join(f"{theta:g}" for theta in thetas)
            raise InputError(f"--theta {self.theta:g} is not among the job's: {choices}")
        return thetas.index(self.theta)


class Recommended(NamedTuple):
    """The design that a case's answer is about."""

    noun: str  # What it is, as in "a Latin hypercube".
    origin: str  # How it was chosen, in a sentence.
    choice: ExportOptions = ExportOptions()
    criterion: str | None = None  # The one that it was chosen by.
    is_answer: bool = True  # Else the kind's own answer says which design it is, and comes first.
    array: Json | None = None  # What it confounds, if that matters more than its spacing.
    fills_space: bool = True  # Else it is for a linear model, and its spacing is not measured.


class Result(ABC, Generic[C]):
    """What the shards of a case that are done amount to."""

    exports_draws = False  # Whether its draws are what `export` gives, in the place of a design.

    def __init__(self, case: C, layout: Json, states: StageStates) -> None:
        self.case = case
        self.layout = layout
        self.states = states

    @property
    def space(self) -> Space:
        """The space of what `design` gives."""
        return self.case.space

    @property
    def identity(self) -> str:
        """What tells its store from any other."""
        return next(iter(self.states.values())).store.identity

    @property
    def number(self) -> int:
        """Which case of its store it is."""
        return next(iter(self.states.values())).store.case

    @property
    def is_complete(self) -> bool:
        return not any(state.count(Status.LEFT) for state in self.states.values())

    @abstractmethod
    def aggregate(self, confidence: float) -> Json: ...

    @abstractmethod
    def rows(self, aggregate: Json) -> Iterable[Json]:
        """The result as a flat table. Every row has the same keys."""

    def pooled_with(self, others: Sequence[Self], names: Sequence[str]) -> Self:
        """The result together with the same case in other stores. `names` are those of all."""
        kind = self.case.kind
        raise InputError(f"stores of kind {kind} cannot be pooled; aggregate them one by one")

    def design(self, choice: ExportOptions) -> FloatArray:
        """One design, in the unit cube."""
        raise InputError(f"a store of kind {self.case.kind} holds no design; try --results")

    def ordered_design(self, choice: ExportOptions) -> FloatArray:
        """The chosen design, in the order in which to run it."""
        return choice.in_order(self.design(choice), self.case)

    def dataset(self, choice: ExportOptions | None = None) -> Dataset | None:
        """The runs with their results, if the kind runs a simulator."""
        return None

    def draws(self) -> dict[str, Array]:
        """The draws of each quantity of its Markov chains, as (chain, draw)."""
        raise InputError(f"a store of kind {self.case.kind} has no chains, and so no draws")

    def run_statuses(self) -> list[str] | None:
        """The status of each simulator's run that is done and can be read, if the kind has any."""
        return None

    def reusable_runs(self) -> int:
        """How many runs another job could start from. It is 0 if none of them has ended well."""
        return 0

    def write_files(self, folder: Path) -> int:
        """Write the files that it has kept of each run, and count them."""
        raise InputError(f"--files does not apply to a store of kind {self.case.kind}")

    def recommended(self, aggregate: Json) -> Recommended | None:
        """None if the kind makes no design, or has not yet."""
        return None

    def is_at_corners(self, choice: ExportOptions) -> bool:
        """Whether that design is an array whose runs lie at their cells' low corners by default."""
        return False

    def best_designs(self) -> list[Json]:
        """Designs for another job: each has `points`, or an array's `levels` and `generator`."""
        return [{"points": self.design(ExportOptions()).tolist()}]

    def curve_rows(self) -> tuple[list[str], Iterable[Sequence[object]]]:
        """The names and the rows of a long table of every run's curves, as the run gave them."""
        raise InputError(f"--curves does not apply to a store of kind {self.case.kind}")

    def scores(self) -> tuple[list[str], Iterable[Sequence[object]]]:
        """The names and the rows of a table of every design that it scored."""
        raise InputError(f"--scores does not apply to a store of kind {self.case.kind}")


class Report(NamedTuple):
    """The aggregate of a case, for people."""

    present: Callable[[Json], list[Block]]
    answer: Callable[[Json], str]  # The result in a sentence.
    charts: Callable[[Any, Json], Iterable[Chart]]  # It is given the case's `Result` too.
    title: Callable[[Sequence[Json]], str] = lambda _: "Results"  # Of a page about these cases.
    # These three are for a job of several cases.
    headline: Callable[[Json], Json] | None = None  # A case's row, if the answer will not do.
    verdict: Callable[[Sequence[Json]], str] = lambda _: ""  # What they show together.
    across: Callable[[Sequence[Json]], Iterable[Chart]] = lambda _: ()  # Charts of them all.
    # What someone who sees only the design must be told.
    notes: Callable[[Json], list[str]] = lambda _: []
    # What a page has after the chart of the answer, and before the diagnostics.
    details: Callable[[Json], list[Block]] = lambda _: []
