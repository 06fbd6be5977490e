"""Exact results for a plain active Brownian particle, at v0 = D_r = 1 unless said."""

import math
from collections.abc import Iterator

import numpy as np
from scipy import linalg

from fpaap.model.landscapes import Strip
from fpaap.model.model import Model
from fpaap.model.shapes import Line
from fpaap.validate.checks import SIGMAS, Check, Solvers, agree, allowance, near

PLAIN = Model().replace(agent="constant", beta=0, E0=0, D0=1)
# The extrapolation length of the half-space problem, in run lengths.
MILNE_LENGTH = 0.8249286


def characteristic(wavenumber: complex, time: float) -> complex:
    """⟨exp(ikx)⟩, from the heading's Fourier modes: ċ_n = −n² c_n + (ik/2)(c_(n−1) + c_(n+1))."""
    modes = np.arange(-24, 25)
    swim = 0.5j * wavenumber * (np.eye(modes.size, k=1) + np.eye(modes.size, k=-1))
    return complex(linalg.expm(time * (swim - np.diag(modes**2)))[24, 24])


def radial_moment(power: int, time: float) -> float:
    """⟨r^power⟩ for an even power, from the Taylor series of ⟨exp(ikx)⟩ and isotropy."""
    circle = np.exp(2j * np.pi * np.arange(32) / 32)
    term = np.mean([characteristic(k, time) / k**power for k in circle]) / 1j**power
    return float(term.real * math.factorial(power) * 2**power / math.comb(power, power // 2))


def moments(solvers: Solvers, full: bool) -> Iterator[Check]:
    count = 1_000_000 if full else 200_000
    # At this step the splitting's bias is 1e-5, far below the statistical error.
    end = solvers.ask("trajectories", PLAIN, 1.0, particles=count, samples=1, step=0.01).data.isel(
        time=-1
    )
    x, squared = end["x"].values, (end["x"] ** 2 + end["y"] ** 2).values
    for name, samples, expected in (
        ("⟨r²⟩ at t=1", squared, radial_moment(2, 1)),
        ("⟨r⁴⟩ at t=1", squared**2, radial_moment(4, 1)),
        *((f"⟨exp(ikx)⟩ at t=1, k={k}", np.cos(k * x), characteristic(k, 1).real) for k in (1, 5)),
    ):
        error = samples.std(ddof=1) / math.sqrt(count)
        yield near("plain particle", name, "particles", samples.mean(), expected, SIGMAS * error)


def passage(solvers: Solvers, full: bool) -> Iterator[Check]:
    slab = PLAIN.replace(x_min=0, x_walls="absorbing")
    for method in ("pde", "particles"):
        split = solvers.ask(
            "passage", slab.replace(start_x=4, start_heading=1), Line(10), math.inf, method
        )
        expected = (4 + math.cos(1) + MILNE_LENGTH) / (10 + 2 * MILNE_LENGTH)
        yield near(
            "space",
            "splitting probability",
            method,
            split.value,
            expected,
            allowance(method, split.error),
        )
        stay = solvers.ask(
            "passage", slab.replace(start_heading="cosine"), Line(2), math.inf, method
        ).details
        allowed = allowance(method, stay["mean_stay_error"])
        yield near("space", "mean stay πL/2v0", method, stay["mean_stay"], math.pi, allowed)


def barrier(solvers: Solvers, full: bool) -> Iterator[Check]:
    noise = Strip(3, 1, 3.5, 6.5, edge=0.5)
    for agent in ("constant", "adaptive") if full else ("constant",):
        model = Model().replace(agent=agent, m_c=0.5, W=noise)
        found, referee = (
            solvers.ask("passage", model, Line(10), 100, m) for m in ("particles", "pde")
        )
        yield agree("space", f"{agent}, crossing a barrier", found, referee)

    # With no signal, a turning rate that depends on position alone cannot gather agents.
    box = Model().replace(agent="constant", m_c=0, W=noise, x_min=0, x_max=10, start_x=1)
    steady = solvers.ask("density", box)
    yield near(
        "space",
        "uniform density without memory",
        "pde",
        np.abs(10 * steady.density - 1).max(),
        0,
        1e-8,
    )
    mass = solvers.ask("density", box.replace(m_c=0.5), 20, level=4).data["mass"]
    yield near("space", "mass in a closed box", "pde", mass[-1], 1, 1e-10)
