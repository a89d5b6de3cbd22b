"""Reading a job: first its keys, and then, once the seed is known, what they refer to."""

import logging
import secrets
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field
from functools import partial
from pathlib import Path
from typing import Any

from compexp_dist.blocks import label
from compexp_dist.errors import InputError
from compexp_dist.files import read_toml
from compexp_dist.jobs import document, upgrades
from compexp_dist.jobs.job import Job, laid_out
from compexp_dist.jobs.stored_job import open_case
from compexp_dist.json_values import Json
from compexp_dist.kinds.registry import KINDS, case_type
from compexp_dist.settings.factors import truncations
from compexp_dist.settings.folder import Functions, JobFolder
from compexp_dist.settings.schema import Settings
from compexp_dist.settings.validation import plain, prefixed

log = logging.getLogger("compexp")

Source = str | Path | Mapping[str, Any]


@dataclass(frozen=True)
class JobFile:
    """The keys of every case, all checked before any is resolved, which may take seconds."""

    prefix: str  # What its errors begin with.
    folder: Path
    kind: str
    parameters: list[Json]
    settings: list[Settings]
    functions: Functions = field(default_factory=dict)  # The ones that no file holds.

    @classmethod
    def read(cls, source: Source, overrides: Mapping[str, Any] | None = None) -> "JobFile":
        """Read a file, or a mapping of the same keys whose paths start at the working folder."""
        if isinstance(source, Mapping):
            keys, folder, prefix = dict(source), Path.cwd(), ""
        elif Path(source).is_dir():
            raise InputError(f"{Path(source)} is a folder, not a job file")
        else:
            keys, folder, prefix = (
                read_toml(Path(source)),
                Path(source).absolute().parent,
                f"{source}: ",
            )
        with prefixed(prefix):
            keys = document.overridden(plain(keys), overrides or {})
            if "kind" not in keys:
                raise InputError(f"kind is missing; choose from {', '.join(KINDS)}")
            schema = case_type(keys["kind"], stored=False).schema
            cases = document.cases(keys)
            parameters = [case_parameters for case_parameters, _ in cases]
            settings = []
            for number, (_, table) in enumerate(cases):
                with prefixed(_case_prefix(parameters, number)):
                    settings.append(schema.model_validate(table))
        for warning in dict.fromkeys(text for case in settings for text in truncations(case)):
            log.warning("%s", warning)
        return cls(prefix, folder, keys["kind"], parameters, settings)

    def resolve(self, stored: Job | None = None) -> Job:
        """Read what the keys refer to, and lay out the shards.

        `stored` is the job of the store that this one continues. It gives the seed of the cases
        that have none, which is else drawn, and each case keeps what its store has settled.
        """
        seed = stored.seed if stored else secrets.randbits(32)
        if all(settings.seed is not None for settings in self.settings):
            seed = self.settings[0].seed or 0
        is_alike = stored and stored.kind == self.kind and len(stored.cases) == len(self.settings)
        functions = dict(self.functions)
        cases = []
        drew_seed = False
        with prefixed(self.prefix):
            for number, settings in enumerate(self.settings):
                opener = partial(open_case, self.parameters[number])
                folder = JobFolder(self.folder, opener, _open_models, functions)
                has_seed = settings.seed is not None
                if not has_seed:
                    settings = settings.model_copy(update={"seed": seed})
                with prefixed(_case_prefix(self.parameters, number)):
                    if stored and is_alike:
                        earlier = stored.cases[number]
                        settings = upgrades.as_first_meant(settings, earlier.settings)
                        case = earlier.resumed(settings, folder)
                    else:
                        case = case_type(self.kind).resolve(settings, folder)
                cases.append(case)
                drew_seed |= case.is_random and not has_seed
            return laid_out(seed, cases, self.parameters, drew_seed)


def _case_prefix(parameters: list[Json], case: int) -> str:
    """What an error about one case begins with."""
    return f"case {case} ({label(parameters[case])}): " if len(parameters) > 1 else ""


def _open_models(location: str | Path) -> Sequence[Any]:
    from compexp_dist.jobs.stored_models import open_models  # Most jobs have no use for models.

    return open_models(location)
