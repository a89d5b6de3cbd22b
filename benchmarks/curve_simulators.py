"""Simulators whose output is a curve. Each formula takes the axis, and a column for each factor."""

from collections.abc import Callable
from typing import NamedTuple

import numpy as np
from scipy.integrate import solve_ivp
from scipy.special import erfc

from compexp_dist.ndarrays import FloatArray


class CurveSimulator(NamedTuple):
    formula: Callable[..., FloatArray]
    axis: FloatArray
    ranges: list[tuple[float, float]]
    runs: int

    def values(self, points: FloatArray) -> FloatArray:
        low, high = np.transpose(self.ranges)
        return low + points * (high - low)

    def __call__(self, points: FloatArray) -> FloatArray:
        """The curves as (point, position), for points of the unit cube."""
        return self.formula(self.axis, *self.values(points).T[:, :, None])


def _spill(t, mass, diffusion, place, delay):
    """A pollutant 1.5 downstream of the first of two spills (Bliznyuk et al. 2008)."""

    def plume(distance, age):
        spread = 4 * diffusion * np.maximum(age, 1e-9)
        return mass / np.sqrt(np.pi * spread) * np.exp(-(distance**2) / spread) * (age > 0)

    return plume(1.5, t) + plume(1.5 - place + 1, t - delay)


def _ringing(t, frequency, damping, gain):
    """The step response of a damped oscillator."""
    root = np.sqrt(1 - damping**2)
    wave = np.sin(frequency * root * t + np.arccos(damping))
    return gain * (1 - np.exp(-damping * frequency * t) * wave / root)


def _moving_peak(t, speed, width, area, drift):
    return area / width * np.exp(-(((t - 0.5 / speed) / width) ** 2) / 2) + drift * t


def _front(x, speed, dispersion, decay, inlet):
    """A solute that is carried into a column, with dispersion and decay."""
    return inlet * np.exp(-decay * x / speed) * erfc((x - speed) / np.sqrt(4 * dispersion)) / 2


def speaker(frequency, re, le, bl, mms, cms, rms, fb):
    """The impedance of a loudspeaker in a vented box, by the circuit of jobs/speaker."""
    s, box = 2j * np.pi * frequency, 0.020 / (1.2 * 343**2) / 0.0135**2 * bl**2
    tuning = 2 * np.pi * fb
    vent = s * box + tuning**2 * box / s + tuning * box / 7
    motion = (s * mms * 1e-3 + 1 / (s * cms * 1e-3) + rms) / bl**2 + 1 / vent
    return np.abs(re + s * le * 1e-3 + 1 / motion)


def _solved(rates, t, first):
    """The solution as (variable, point, time) of one system for each point."""
    shape = np.shape(first)
    solution = solve_ivp(
        lambda _, state: np.ravel(rates(*state.reshape(shape))),
        (t[0], t[-1]),
        np.ravel(first),
        method="DOP853",
        t_eval=t,
        rtol=1e-10,
        atol=1e-12,
    )
    return solution.y.reshape(*shape[:2], len(t))


def _epidemic(t, contact, recovery, log_first):
    def rates(susceptible, infected):
        new = contact * susceptible * infected
        return -new, new - recovery * infected

    return _solved(rates, t, [1 - 10**log_first, 10**log_first])[1]


def _cooling(t, biot, diffusivity, first, ambient):
    """A lumped body with a slower second mode. Nothing in it moves."""
    fast, slow = np.exp(-diffusivity * biot * t), np.exp(-diffusivity * t / (4 + biot))
    return ambient + (first - ambient) * (0.7 * fast + 0.3 * slow)


def _predators(t, growth, predation, death, first):
    def rates(prey, predators):
        return prey * (growth - predation * predators), predators * (0.5 * prey - death)

    return _solved(rates, t, [first, np.ones_like(first)])[1]


def _resonances(frequency, stiffness, mass, absorber, damping):
    """The receptance of a mass with a tuned absorber."""
    w = frequency
    link = absorber + 1j * w * damping
    return np.abs(1 / (stiffness + 0.05j * w - mass * w**2 + link - link**2 / (link - 0.2 * w**2)))


def _ignition(t, heat, activation, first, loss):
    """The temperature of a batch reactor, which runs away and then cools."""

    def rates(fuel, temperature):
        burning = fuel * np.exp(activation * (1 - 1 / temperature))
        return -burning, heat * burning - loss * (temperature - 1)

    return _solved(rates, t, [np.ones_like(first), first])[1]


def _shock(x, left, right, viscosity, time):
    """The travelling wave of Burgers' equation."""
    jump = left - right
    return (left + right) / 2 - jump / 2 * np.tanh(
        jump * (x - (left + right) / 2 * time) / (4 * viscosity)
    )


def _dose(t, absorption, clearance, volume, lag):
    """The concentration of a drug that is taken by mouth."""
    elimination, age = clearance / volume, np.maximum(t - lag, 0)
    rise_and_fall = np.exp(-elimination * age) - np.exp(-absorption * age)
    return 100 / volume * absorption / (absorption - elimination) * rise_and_fall


def _line(start: float, end: float) -> FloatArray:
    return np.linspace(start, end, 200)


SPEAKER_RANGES = [(5, 7), (0.3, 0.9), (6, 9), (10, 18), (0.7, 1.5), (0.8, 2), (35, 55)]

# The emulator's constants were set on these.
TUNED_ON = {
    "spill": CurveSimulator(
        _spill, _line(0.3, 60), [(7, 13), (0.02, 0.12), (0.01, 3), (30.01, 30.295)], 40
    ),
    "ringing": CurveSimulator(_ringing, _line(0, 10), [(1, 4), (0.05, 0.5), (0.5, 2)], 40),
    "moving_peak": CurveSimulator(
        _moving_peak, _line(0, 1), [(0.7, 2), (0.015, 0.04), (0.5, 1.5), (0, 3)], 40
    ),
    "front": CurveSimulator(
        _front, _line(0, 1), [(0.25, 0.8), (2e-5, 4e-4), (0, 0.6), (0.8, 1.2)], 40
    ),
    "speaker": CurveSimulator(speaker, np.geomspace(10, 1e4, 100), SPEAKER_RANGES, 100),
    "epidemic": CurveSimulator(_epidemic, _line(0, 120), [(0.3, 0.8), (0.05, 0.15), (-5, -3)], 30),
    "cooling": CurveSimulator(
        _cooling, _line(0, 10), [(0.3, 3), (0.2, 1), (300, 900), (0, 40)], 40
    ),
}
HELD_OUT = {
    "predators": CurveSimulator(
        _predators, _line(0, 20), [(0.8, 1.3), (0.4, 0.7), (0.6, 1), (2.5, 4)], 40
    ),
    "resonances": CurveSimulator(
        _resonances, _line(0.3, 1.8), [(0.8, 1.3), (0.8, 1.2), (0.12, 0.25), (0.02, 0.06)], 40
    ),
    "ignition": CurveSimulator(
        _ignition, _line(0, 1.5), [(0.4, 0.7), (8, 12), (0.92, 1), (0.2, 1)], 40
    ),
    "shock": CurveSimulator(
        _shock, _line(0, 1), [(0.8, 1.4), (0, 0.3), (0.001, 0.005), (0.4, 1)], 40
    ),
    "dose": CurveSimulator(_dose, _line(0, 24), [(0.8, 3), (2, 8), (20, 50), (0.2, 2)], 40),
}
