"""The paper's sampler in plain C and in DiceDesign, and ours on the same model."""

import json
import subprocess
from dataclasses import dataclass
from pathlib import Path

import numpy as np

from benchmarks.harness import Job, in_r, load, scratch
from compexp_dist.compiled.cpu import instruction_set
from compexp_dist.compiled.random import stream
from compexp_dist.designs.strauss.sampler import Chain, first_state
from compexp_dist.ndarrays import FloatArray

_FLAGS = ["-O3", "-march=native", "-ffast-math"] + ["-mno-avx512f"] * (instruction_set() == "avx")


@dataclass(frozen=True)
class Setting:
    """gamma is 0.1, and that of the margins 0.01."""

    points: int
    factors: int
    radius: float
    alpha: float = 0
    margin: float = 0

    def __str__(self) -> str:
        extras = [f"alpha {self.alpha}"] * bool(self.alpha) + ["margins"] * bool(self.margin)
        return ", ".join([f"({self.points}, {self.factors}, {self.radius})", *extras])

    @property
    def job(self) -> Job:
        keys = {name: getattr(self, name) for name in ("points", "factors", "radius", "alpha")}
        return {
            "kind": "strauss",
            "seed": 1,
            "margins": bool(self.margin) and {"radius": self.margin},
        } | keys

    def chain(self, auto: bool, burn_in: int) -> Chain:
        model = load(self.job).cases[0].model
        chain = Chain(model, first_state(model, stream(1, 0)), auto, unroll=True)
        chain.advance(burn_in, tune=True)
        return chain

    def in_dice_design(self, sweeps: int) -> float:
        """CPU seconds."""
        size = f"{self.points}, {self.factors}, {self.radius}, alpha = {self.alpha}"
        call = f"straussDesign({size}, repulsion = 0.1, NMC = {sweeps}, seed = 1)"
        return in_r("DiceDesign", call)[0]

    def in_c(self, sweeps: int) -> tuple[float, FloatArray]:
        """CPU seconds, and the trace of the energy from a second run that is not timed."""
        with scratch() as folder:
            source = Path(__file__).with_name("strauss_plain.c")
            subprocess.run(["cc", *_FLAGS, source, "-o", folder / "plain", "-lm"], check=True)
            margins = (self.margin, 0.01 if self.margin else 1)
            numbers = (self.points, self.factors, self.radius, 0.1, self.alpha, *margins, sweeps, 1)
            command = [folder / "plain", *map(str, numbers)]
            # Writing the trace of a large design takes no time to speak of.
            traced = subprocess.check_output([*command, folder / "trace"])
            timed = traced if self.points >= 100 else subprocess.check_output(command)
            seconds = json.loads(timed)["ns_per_proposal"] * 1e-9 * self.points * sweeps
            return seconds, np.loadtxt(folder / "trace")
