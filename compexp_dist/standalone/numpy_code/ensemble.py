"""An average of Gaussian processes, each of which may model a transform of the output."""

import math
from functools import cached_property

import numpy as np

from compexp_dist.standalone.numpy_code.model import Keys
from compexp_dist.standalone.numpy_code.process import Process

OUTER_NODE = math.sqrt(3)  # Of Gauss and Hermite's three. Each of the two has a weight of 1/6.
NEWTON_STEPS = 100


def student_quantile(confidence: float, df: np.ndarray) -> np.ndarray:
    """Half the width of an interval of Student's law, by Newton's method.

    With t = sqrt(df) tan(angle), the density of the angle is a power of its cosine.
    """
    distinct, index = np.unique(df, return_inverse=True)
    log_ratios = [math.lgamma(one / 2) - math.lgamma((one + 1) / 2) for one in distinct]
    wanted = confidence * math.sqrt(math.pi) / 2 * np.exp(log_ratios)
    nodes, weights = np.polynomial.legendre.leggauss(48)
    angles = np.zeros(len(distinct))
    for _ in range(NEWTON_STEPS):
        densities = np.cos(np.outer(angles, (1 + nodes) / 2)) ** (distinct[:, None] - 1)
        steps = (wanted - densities @ weights * angles / 2) / np.cos(angles) ** (distinct - 1)
        angles += steps
        if (steps < 1e-12).all():
            break
    return np.asarray(np.sqrt(distinct) * np.tan(angles))[index]


def untransformed(modelled: np.ndarray, keys: Keys) -> np.ndarray:
    """Undo a process's transform: none, a logarithm after a shift, or Box and Cox's power."""
    z = modelled + keys["centre"]
    if keys["name"] == "shifted_log":
        z = np.exp(z.clip(-700, 300)) - keys["shift"]
    elif keys["name"] == "power":
        # A negative power has a pole, so beyond an edge it goes on as the logarithm does.
        within = z if keys["edge"] is None else np.minimum(z, keys["edge"])
        with np.errstate(divide="ignore"):
            logs = np.log1p(np.maximum(keys["power"] * within, -1)) / keys["power"]
        z = np.exp(np.minimum(logs + z - within, 300))
    return np.asarray(keys["origin"] + keys["unit"] * z)


class Sign:
    """The sign of every run. A prediction crosses 0 only where the model is sure that it does."""

    def __init__(self, keys: Keys) -> None:
        self.value = keys["value"]  # 1, -1, or 0 if the runs have both signs.
        self.sure_sds, self.least_sd = keys["sure_sds"], keys["least_sd"]

    def is_crossed(self, values: np.ndarray) -> np.ndarray:
        return np.asarray(self.value * values < 0)

    def kept(self, values: np.ndarray, centre: np.ndarray, sd: np.ndarray) -> np.ndarray:
        """The values of a prediction with this centre and sd, which move with it back to 0."""
        is_unsure = np.abs(centre) < self.sure_sds * np.maximum(sd, self.least_sd)
        holds = is_unsure | ~self.is_crossed(centre)
        moved = np.where(holds & self.is_crossed(centre), values - centre, values)
        return np.where(holds & self.is_crossed(moved), 0.0, moved)


class Ensemble:
    """The processes are draws from their posterior, and one may have been drawn several times."""

    def __init__(self, keys: Keys, runs: Keys) -> None:
        self.keys = keys
        self.members = keys["members"]
        self.processes = [Process(member["process"], runs) for member in self.members]
        self.sign = Sign(keys["sign"])

    def mean(self, points: np.ndarray) -> np.ndarray:
        forecast = Forecast(self, points)
        if not self.sign.is_crossed(forecast.centre).any():  # It needs no variances then.
            return forecast.centre
        return self.sign.kept(forecast.centre, forecast.centre, forecast.sd)

    def interval(self, points: np.ndarray, confidence: float, observation: bool) -> np.ndarray:
        forecast = Forecast(self, points)
        ends = forecast.interval(confidence, observation)
        return self.sign.kept(ends, forecast.centre, forecast.sd)

    def responses(self, modelled: np.ndarray) -> np.ndarray:
        """Values as (process, point), on the scale of the output."""
        pairs = zip(modelled, self.members, strict=True)
        return np.array([untransformed(row, member["transform"]) for row, member in pairs])

    def average(self, values: np.ndarray) -> np.ndarray:
        """The mean over the draws, with the most extreme pulled in at each end."""
        counts, cut = [member["count"] for member in self.members], self.keys["cut"]
        draws = np.sort(np.repeat(values, counts, axis=0), axis=0)
        least, most = draws[cut], draws[-1 - cut]
        return np.asarray(least + (draws.clip(least, most) - least).mean(axis=0))


class Forecast:
    """What an ensemble's processes predict at some points. Arrays are (process, point)."""

    def __init__(self, ensemble: Ensemble, points: np.ndarray) -> None:
        self.ensemble = ensemble
        self.points = points
        self.means = np.array([process.mean(points) for process in ensemble.processes])
        self.medians = ensemble.responses(self.means)
        self.centre = ensemble.average(self.medians)

    @cached_property
    def _variances(self) -> np.ndarray:
        return np.array([process.variance(self.points) for process in self.ensemble.processes])

    def _student_laws(self, observation: bool) -> tuple[np.ndarray, np.ndarray]:
        """The scale of each process's error, and the degrees of freedom at each point."""
        ensemble, keys = self.ensemble, self.ensemble.keys
        sigma2 = np.array([[member["sigma2"]] for member in ensemble.members])
        nuggets = sigma2 * [[process.nugget] for process in ensemble.processes]
        if keys["has_noise"] and not observation:
            nuggets = 0 * nuggets
        totals = sigma2 * self._variances + nuggets
        noise_share = ensemble.average(nuggets / np.where(totals, totals, 1))
        df = 1 / ((1 - noise_share) ** 2 / keys["smooth_df"] + noise_share**2 / keys["noise_df"])
        return np.sqrt(totals), np.minimum(df, keys["noise_df"])

    @cached_property
    def sd(self) -> np.ndarray:
        """The root of the mean squared error that the processes expect for a new run."""
        scales, df = self._student_laws(observation=True)
        sds = scales * np.sqrt(1 + 2 / np.maximum(df - 2, 1))
        squares = (self.medians - self.centre) ** 2 * 2 / 3
        for node in (-OUTER_NODE, OUTER_NODE):
            squares += (self.ensemble.responses(self.means + node * sds) - self.centre) ** 2 / 6
        return np.asarray(np.sqrt(self.ensemble.average(squares)))

    def interval(self, confidence: float, observation: bool) -> np.ndarray:
        """On each side, the processes' own widths and the spread between them add up in squares."""
        ensemble = self.ensemble
        scales, df = self._student_laws(observation)
        quantile = student_quantile(confidence, df)
        ends = [ensemble.responses(self.means + side * quantile * scales) for side in (-1, 1)]
        lows, highs = np.minimum(*ends), np.maximum(*ends)
        spread = (quantile * (self.medians - self.centre)) ** 2
        below = np.sqrt(ensemble.average((lows - self.medians) ** 2 + spread))
        above = np.sqrt(ensemble.average((highs - self.medians) ** 2 + spread))
        interval = np.array([self.centre - below, self.centre + above])
        return np.asarray(interval.clip(lows.min(axis=0), highs.max(axis=0)))
