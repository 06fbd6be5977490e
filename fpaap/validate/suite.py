"""The validation run."""

import sys
import time
import warnings
from collections.abc import Callable, Generator, Iterable
from contextlib import closing
from dataclasses import asdict, dataclass, field
from functools import partial
from typing import Any

from fpaap._version import __version__
from fpaap.core.errors import InputError
from fpaap.core.progress import ShownWork
from fpaap.core.threads import on_threads
from fpaap.core.work import Work, using
from fpaap.study.execution import single_threaded_blas
from fpaap.study.scenario import Scenario
from fpaap.validate import agents, agreement, claims, exact, fields, laws, own, published, scenes
from fpaap.validate.checks import (
    FAIL,
    FALSE_ALARM,
    MOST_RANDOM_CHECKS,
    OUTSIDE,
    SIGMAS,
    Check,
    Solvers,
    describe,
)

# (stage, name, what yields its checks, claims and curves)
Job = tuple[str, str, Callable[[Solvers], Iterable[Any]]]
# Compiling and deriving hold Python's lock and particles do not, so one job fills the other's gaps.
_JOBS_AT_ONCE = 2


@dataclass
class Outcome:
    full: bool
    seed: int
    seconds: float = 0.0
    checks: list[Check] = field(default_factory=list)
    claims: list[Any] = field(default_factory=list)
    curves: dict[str, dict[str, list[float]]] = field(default_factory=dict)

    def add(self, item: Any) -> None:
        if isinstance(item, laws.Curve):
            self.curves[item.name] = item.columns
        else:
            (self.checks if isinstance(item, Check) else self.claims).append(item)

    @property
    def passed(self) -> bool:
        return all(check.status != FAIL for check in self.checks)

    def as_dict(self) -> dict[str, Any]:
        head = {"passed": self.passed, "version": __version__}
        return head | {"false_alarm_limit": FALSE_ALARM, "sigmas": SIGMAS} | asdict(self)


def _jobs(full: bool) -> list[Job]:
    jobs: list[Job] = [
        ("drift by every method", describe(case), partial(agreement.compare, settings=case))
        for case in agreement.cases(full)
    ]
    jobs += [
        (
            "laws of loud noise",
            f"{agent}, {method}",
            partial(laws.averaged, agent=agent, method=method),
        )
        for agent in agreement.AGENTS
        for method in ("pde", "particles")
    ]
    jobs.append(("laws of loud noise", "sampled", laws.sampled))
    for check in (published.forms, agents.half_the_speed, agents.saturation, agents.typed):
        jobs.append(("other agents", check.__name__, partial(check, full=full)))
    # The barrier is all particles, and so runs well beside the fields, which are mostly Python.
    for check in (exact.moments, exact.passage, exact.barrier):
        jobs.append(("exact results and space", check.__name__, partial(check, full=full)))
    for check in (fields.fronts, fields.ripples, fields.balance, fields.inert, fields.particles):
        jobs.append(("fields", check.__name__, partial(check, full=full)))
    for check in (scenes.spreading, scenes.point_source, scenes.loud_barrier):
        jobs.append(("noise models in space", check.__name__, partial(check, full=full)))
    for section in claims.SECTIONS if full else ():
        jobs.append(("the paper's claims", section.__name__, section))
    return jobs


def _own_jobs(scenario: Scenario) -> list[Job]:
    return [
        (name, "", partial(own.checks, name=name, model=model, arguments=arguments))
        for name, model, arguments in own.points(scenario)
    ]


def _findings(jobs: list[Job], seed: int, threads: int) -> Generator[list[Any], None, None]:
    """What each job yields, in order. No number depends on the threads."""
    at_once = min(_JOBS_AT_ONCE, threads, len(jobs))

    def findings(index: int) -> list[Any]:
        (stage, name, job), found = jobs[index], []
        try:
            with using(Work(threads // at_once)):
                for item in job(Solvers(seed, index)):
                    found.append(item)
        except InputError as error:  # these are all valid questions, so a refusal is a failure
            found.append(Check(stage, name, "any", FAIL, str(error), "an answer"))
        return found

    return on_threads(findings, range(len(jobs)), at_once)


def run(full: bool = False, seed: int = 0, scenario: Scenario | None = None) -> Outcome:
    """The project's own checks, or those of the user's `scenario`."""
    outcome, began, shown = Outcome(full, seed), time.monotonic(), None
    jobs = _jobs(full) if scenario is None else _own_jobs(scenario)
    with (
        closing(ShownWork()) as display,
        warnings.catch_warnings(),  # libraries that swap the filters in threads can cross them
        single_threaded_blas(),
        closing(_findings(jobs, seed, display.threads)) as findings,
    ):
        for done, (stage, *_) in enumerate(jobs):
            display.progress(stage, done, len(jobs))
            if stage != shown and not sys.stderr.isatty():
                display.notice(f"[{done}/{len(jobs)}] {stage}")
            shown = stage
            for item in next(findings):
                outcome.add(item)
    if sum(check.method == "particles" for check in outcome.checks) > MOST_RANDOM_CHECKS:
        raise RuntimeError("more random checks than the false-alarm budget covers")
    if all(check.status == OUTSIDE for check in outcome.checks):
        reasons = dict.fromkeys(c.value for c in outcome.checks if isinstance(c.value, str))
        raise InputError(
            " ".join(["No two methods reach this model, so nothing was checked.", *reasons])
        )
    outcome.seconds = time.monotonic() - began
    return outcome
