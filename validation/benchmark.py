"""fpaap beside its peers, as a Markdown table: python validation/benchmark.py [SECTION]...

The peers JAX and LAMMPS come with the extra [peers]. Run it on an idle machine.
"""

import math
import os
import subprocess
import sys
import tempfile
import warnings
from functools import partial

os.environ.setdefault("OPENBLAS_NUM_THREADS", "1")

import numpy as np
import peers
from timing import cores, duration, once, require, row, side_by_side

import fpaap as fp
from fpaap.model.dynamics import Dynamics
from fpaap.model.survey import survey
from fpaap.pde.position import Solver
from fpaap.pde.problem import Problem
from fpaap.pde.volumes import centres
from fpaap.theory.prediction import local_coefficients

SAMPLED = fp.Model().replace(tau_s=0.01, W=3)
COUNT, STEPS = 8192, 10_000
PLAIN = fp.Model().replace(agent="constant", beta=0, E0=0, D0=0.1, Dt=0.01)


def ends(model: fp.Model, count: int = COUNT, steps: int = STEPS) -> np.ndarray:
    data = fp.trajectories(model, steps * 0.01, particles=count, samples=1)._arrays
    return np.array([data[axis][1][:, -1] for axis in "xy"])


def same_mean(a: np.ndarray, b: np.ndarray) -> bool:
    return bool(abs(a.mean() - b.mean()) < 4 * math.sqrt(a.var() / a.size + b.var() / b.size))


def sampled() -> None:
    jobs = {
        "Numba `prange`": peers.sampled_numba,
        "NumPy": peers.sampled_numpy,
        "JAX `scan`": peers.sampled_jax,
    }
    count, steps, scale = COUNT, STEPS, 1e9 / (COUNT * STEPS)
    for threads in (1, 2):
        with cores(threads):
            others = (partial(job, count, steps, 0.01, 3.0) for job in jobs.values())
            ours, *theirs = side_by_side(partial(ends, SAMPLED, count, steps), *others, repeats=3)
        for name, peer in zip(jobs, theirs, strict=True):
            require(all(same_mean(ours.answer[0] ** n, peer.answer[0] ** n) for n in (1, 2)), name)
            target = "25×" if "Numba" in name else "15×"
            times = (f"{timed.median * scale:.1f} ns" for timed in (ours, peer))
            row(
                f"Sampled map, {threads} core{'s' * (threads - 1)}",
                name,
                *times,
                f"{peer.over(ours):.1f}×",
                target,
            )


def typed() -> None:
    built_in = SAMPLED.replace(signal=fp.PointSource(5, 4, x=6), W=fp.Strip(3, 1, 2, 4, edge=0.5))
    text = SAMPLED.replace(
        policy="a*exp(-(4 + delta)/Theta)",
        a=5,
        signal="5*exp(-sqrt((x - 6)^2 + y^2)/4)",
        W="1 + tanh((x - 2)/0.5) - tanh((x - 4)/0.5)",
    )
    with cores(1):
        ours, peer = side_by_side(
            *(partial(ends, model, 4096, 10_000) for model in (text, built_in))
        )
    require(same_mean(ours.answer[0], peer.answer[0]), "typed")
    row(
        "Typed policy and landscape",
        "built-in",
        duration(ours.median),
        duration(peer.median),
        f"{ours.over(peer):.2f}× the time",
        "≤ 1.5×",
    )


def threads() -> None:
    def on(count: int) -> np.ndarray:
        with cores(count):
            return ends(SAMPLED, 4 * COUNT, STEPS)

    two, one = side_by_side(partial(on, 2), partial(on, 1))
    require(np.array_equal(one.answer, two.answer), "threads")
    row(
        "Sampled map, two threads",
        "one thread",
        duration(two.median),
        duration(one.median),
        f"{one.over(two):.2f}×",
        "1.8×",
    )


def particle_drift() -> None:
    for agent in ("adaptive", "constant"):
        model = fp.Model().replace(agent=agent, W=3)
        truth, rate = fp.drift(model, "spectral").value, fp.formula("D_base", model)()
        # The peer is told how long it needs, and takes the longest step that biases it under 1%.
        time = 2 * fp.formula("diffusivity", model)() / (0.01 * truth) ** 2 / 512
        plain = partial(
            peers.displacements, 512, time, min(0.25 / rate, 0.02), 3.0, agent == "adaptive"
        )
        with cores(2):
            peers.displacements(2, 1.0, 0.1, 3.0, True)
            speeds, seconds = once(plain)
            (ours,) = side_by_side(partial(fp.drift, model, "particles", rtol=0.01), repeats=21)
        require(
            abs(speeds.mean() - ours.answer.value)
            < 4 * math.hypot(0.01 * truth, ours.answer.error),
            agent,
        )
        row(
            f"Particle drift to 1%, {agent}",
            "plain loop, displacement",
            duration(ours.median),
            duration(seconds),
            f"{seconds / ours.median:,.0f}×",
            "1,000×",
        )


def torus(count: int) -> tuple[fp.Model, float]:
    side = math.sqrt(count / 0.5)
    return PLAIN.replace(
        x_min=0, x_max=side, y_min=0, y_max=side, x_walls="periodic", y_walls="periodic"
    ), side


def discs() -> None:
    count, steps, step = 16_384, 4000, 1e-3
    model, side = torus(count)
    run = partial(fp.population, model, steps * step, particles=count, step=step, samples=1)
    data = run().data
    start, end = (np.column_stack([data.x[:, i], data.y[:, i]]) for i in (0, 1))
    with cores(1):
        ours, peer = side_by_side(
            run, lambda: peers.LammpsDiscs(start, side, 0.01, 0.1, step).run(steps), repeats=3
        )
    squares = [
        (((e - start + side / 2) % side - side / 2) ** 2).sum(axis=1) for e in (end, peer.answer)
    ]
    # Neighbours move together, so the scatter is taken between rows of the box.
    require(same_mean(*(s.reshape(64, -1).mean(axis=1) for s in squares)), "LAMMPS")
    times = (f"{timed.median * 1e9 / count / steps:.0f} ns" for timed in (ours, peer))
    row("16,384 WCA discs, 1 core", "LAMMPS", *times, f"{peer.over(ours):.1f}×", "4×")


def deterministic_drift() -> None:
    for agent in ("adaptive", "constant"):
        model = fp.Model().replace(agent=agent, m_c=1)
        truth, cells, total = fp.drift(model, "spectral").value, 16, 0.0
        with cores(1):
            peers.fipy_drift(8, 1.0, 1.0, agent == "adaptive")
            while True:  # doubling until accurate, or until the next grid would take many minutes
                value, seconds = once(
                    partial(peers.fipy_drift, cells, 1.0, 1.0, agent == "adaptive")
                )
                gap, cells, total = abs(value / truth - 1), 2 * cells, total + seconds
                if gap < 1e-3 or seconds > 15:
                    break
            ours = side_by_side(
                *(partial(fp.drift, model, m, rtol=1e-3) for m in ("pde", "spectral"))
            )
        require(gap < 0.02 and all(abs(t.answer.value / truth - 1) < 1e-3 for t in ours), agent)
        peer = "FiPy, upwind" + ("" if gap < 1e-3 else f", stopped at an error of {gap:.1e}")
        for timed, target in zip(ours, ("10×", "100×"), strict=True):
            ratio = f"{'' if gap < 1e-3 else 'over '}{total / timed.median:,.0f}×"
            row(
                f"Drift to 1e-3, {agent}, `{timed.answer.method}`",
                peer,
                duration(timed.median),
                duration(total),
                ratio,
                target,
            )


def position() -> None:
    model = fp.Model().replace(
        signal="5*exp(-((x - 3)^2 + y^2)/16)", x_min=-6, x_max=10, y_min=-8, y_max=8
    )
    dynamics, time, level = Dynamics(model), 20.0, 8
    closure = partial(local_coefficients, dynamics)
    problem = Problem(dynamics, survey(dynamics, time), "keller-segel", closure, time, 1)
    axes, steps = problem.axes(level), len(problem.step_edges(level)) - 1

    def fields(x: np.ndarray, y: np.ndarray) -> tuple:
        local = closure(np.ones_like(x))
        return local["diffusivity"], local["sensitivity"] * np.array(dynamics.gradient_at(x, y))

    start = np.outer(*(axis.start(0, 0) for axis in axes))
    plain = partial(
        peers.fipy_keller_segel, [axis.faces for axis in axes], fields, start, time, steps
    )
    with cores(1):
        ours, peer = side_by_side(lambda: Solver(problem, level).solve().mass[-1], plain, repeats=3)
    means = [timed.answer.sum(axis=1) @ centres(axes[0].faces) for timed in (ours, peer)]
    require(
        abs(ours.answer - peer.answer).sum() < 0.01 and abs(means[0] - means[1]) < 0.01, "position"
    )
    work = f"Keller–Segel, {axes[0].size} × {axes[1].size} cells, {steps} steps"
    row(
        work,
        "FiPy's `solve` each step",
        duration(ours.median),
        duration(peer.median),
        f"{peer.over(ours):.0f}×",
        "20×",
    )


def spectral_map() -> None:
    grid = {"W": np.linspace(0, 10, 50), "m_c": np.linspace(0.06, 3, 50)}
    found, seconds = once(partial(fp.sweep, fp.Model(), method="spectral", rtol=1e-4, **grid))
    require(bool((found.error <= 1e-4 * found.value).all()), "the map misses its tolerance")
    row("50 × 50 spectral map to 1e-4, 2 cores", "", duration(seconds), "", "", "about 60 s")


def growth() -> None:
    def crowd(count: int) -> None:
        fp.population(torus(count)[0], 0.1, particles=count, step=1e-3, samples=1)

    jobs = {
        "particles": lambda n: ends(SAMPLED, 4096 * n, 2000),
        "steps": lambda n: ends(SAMPLED, 4096, 2000 * n),
        "interacting particles": lambda n: crowd(100_000 * n),
        "sweep points": lambda n: fp.sweep(fp.Model(), W=np.linspace(1, 5, 100 * n)),
    }
    for name, job in jobs.items():
        with cores(1):
            large, small = side_by_side(partial(job, 10), partial(job, 1), repeats=3)
        row(
            f"Ten times the {name}",
            "the smaller run",
            duration(large.median),
            duration(small.median),
            f"{large.over(small):.1f}× the time",
            "about 10×",
        )
    script = (
        "import benchmark as b, pathlib; b.fp.population(b.torus(10**6)[0], 0.1, "
        "particles=10**6, samples=1);"
        "print(pathlib.Path('/proc/self/status').read_text().split('VmHWM:')[1].split()[0])"
    )
    peak = int(
        subprocess.check_output(
            [sys.executable, "-c", script], cwd=os.path.dirname(os.path.abspath(__file__))
        )
    )
    row("A million interacting particles", "", f"{peak / 1024:.0f} MB", "", "", "under 1 GB")


def start_up() -> None:
    with tempfile.TemporaryDirectory() as cache:
        for arguments, target in (
            ("--help", "immediate"),
            ("drift", "about 1 s"),
            ("drift --method particles", "no compiling"),
        ):
            command, environment = (
                [sys.executable, "-m", "fpaap", *arguments.split()],
                os.environ | {"FPAAP_CACHE": cache},
            )
            (timed,) = side_by_side(partial(subprocess.check_output, command, env=environment))
            first = f"; the first run compiles for {duration(timed.warm_up)}" * (
                "particles" in arguments
            )
            row(f"`fpaap {arguments}`", "", duration(timed.median) + first, "", "", target)


SECTIONS = {
    section.__name__: section
    for section in (
        sampled,
        typed,
        threads,
        particle_drift,
        discs,
        deterministic_drift,
        position,
        spectral_map,
        growth,
        start_up,
    )
}

if __name__ == "__main__":
    if unknown := set(sys.argv[1:]) - set(SECTIONS):
        raise SystemExit(f"Unknown section {unknown.pop()}; choose from {', '.join(SECTIONS)}.")
    warnings.simplefilter("ignore", fp.AccuracyWarning)
    row("Work", "Peer", "fpaap", "Peer's time", "Ratio", "Target")
    print("|---" * 6 + "|")
    for name in sys.argv[1:] or SECTIONS:
        SECTIONS[name]()
