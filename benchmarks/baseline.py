"""A Strauss model under three samplers: ours, DiceDesign's, and the paper's in plain C."""

import json
import subprocess
from dataclasses import dataclass
from pathlib import Path
from typing import NamedTuple

import numpy as np

from benchmarks.harness import Job, load, run_in_r, scratch_folder
from compexp_dist.compiled.cpu import instruction_set
from compexp_dist.compiled.random import stream
from compexp_dist.designs.strauss.sampler import Chain, first_state
from compexp_dist.ndarrays import FloatArray

# The rivals are given these, and they are our defaults.
_GAMMA = 0.1
_MARGIN_GAMMA = 0.01
_SEED = 1


class RunInC(NamedTuple):
    seconds: float  # CPU time.
    energies: FloatArray  # The energy after each sweep.


@dataclass(frozen=True)
class StraussModel:
    points: int
    factors: int
    radius: float
    alpha: float = 0
    margin: float = 0  # The radius of the margins, or 0 for none.

    def __str__(self) -> str:
        parts = [f"({self.points}, {self.factors}, {self.radius})"]
        if self.alpha:
            parts.append(f"alpha {self.alpha}")
        if self.margin:
            parts.append("margins")
        return ", ".join(parts)

    @property
    def job(self) -> Job:
        return {
            "kind": "strauss",
            "seed": _SEED,
            "margins": {"radius": self.margin} if self.margin else False,
            "points": self.points,
            "factors": self.factors,
            "radius": self.radius,
            "alpha": self.alpha,
        }

    def chain(self, *, auto: bool, burn_in: int) -> Chain:
        """Our sampler after its burn-in, with all its moves if `auto`, or else the paper's."""
        model = load(self.job).cases[0].model
        chain = Chain(model, first_state(model, stream(_SEED, 0)), auto)
        chain.advance(burn_in, tune=True)
        return chain

    def seconds_in_dice_design(self, sweeps: int) -> float:
        call = (
            f"straussDesign({self.points}, {self.factors}, {self.radius}, alpha = {self.alpha}, "
            f"repulsion = {_GAMMA}, NMC = {sweeps}, seed = {_SEED})"
        )
        return run_in_r("DiceDesign", call).seconds

    def seconds_in_c(self, sweeps: int) -> float:
        return self.run_in_c(sweeps).seconds

    def run_in_c(self, sweeps: int) -> RunInC:
        margin_gamma = _MARGIN_GAMMA if self.margin else 1
        model = [self.points, self.factors, self.radius, _GAMMA, self.alpha]
        arguments = [*model, self.margin, margin_gamma, sweeps, _SEED]
        with scratch_folder() as folder:
            command = [_compile_plain_sampler(folder), *map(str, arguments)]
            report = subprocess.check_output([*command, folder / "trace"])
            # Writing the trace slows a small design's sweeps, so these are timed again without.
            if self.points < 100:
                report = subprocess.check_output(command)
            seconds = json.loads(report)["ns_per_proposal"] * 1e-9 * self.points * sweeps
            return RunInC(seconds, np.loadtxt(folder / "trace"))


def _compile_plain_sampler(folder: Path) -> Path:
    flags = ["-O3", "-march=native", "-ffast-math"]
    if instruction_set() == "avx":  # Our kernels may have been held to AVX2.
        flags.append("-mno-avx512f")
    source = Path(__file__).with_name("strauss_plain.c")
    program = folder / "plain"
    subprocess.run(["cc", *flags, source, "-o", program, "-lm"], check=True)
    return program
