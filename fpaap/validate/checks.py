"""What a check is, and how much disagreement it allows."""

import math
from dataclasses import dataclass
from statistics import NormalDist
from typing import Any

from fpaap.core.result import Result
from fpaap.model.model import Model
from fpaap.questions.asking import quietly
from fpaap.questions.registry import QUESTIONS

# The whole run may raise a false alarm with this chance, shared among at most this many checks.
FALSE_ALARM = 0.01
MOST_RANDOM_CHECKS = 300
SIGMAS = NormalDist().inv_cdf(1 - FALSE_ALARM / MOST_RANDOM_CHECKS / 2)
# Deterministic errors are estimates of a size, not bounds, and are held to this factor.
ESTIMATE_FACTOR = 3.0
PASS, FAIL, OUTSIDE = "pass", "fail", "outside-range"


@dataclass(frozen=True)
class Check:
    group: str
    name: str
    method: str
    status: str
    value: float | str
    expected: float | str
    allowed: float = 0.0

    @property
    def strain(self) -> float:
        """The share of the allowed disagreement that is used."""
        if isinstance(self.value, str) or isinstance(self.expected, str) or not self.allowed:
            return 0.0
        return abs(self.value - self.expected) / self.allowed


def allowance(method: str, error: float) -> float:
    return error * (SIGMAS if method == "particles" else ESTIMATE_FACTOR)


def near(group: str, name: str, method: str, value: Any, expected: Any, allowed: Any) -> Check:
    status = PASS if abs(value - expected) <= allowed else FAIL
    return Check(group, name, method, status, float(value), float(expected), float(allowed))


def equal(group: str, name: str, method: str, value: str, expected: str) -> Check:
    return Check(group, name, method, PASS if value == expected else FAIL, value, expected)


def agree(group: str, name: str, result: Result, referee: Result) -> Check:
    """`result` against another method, within both errors. A warning excuses theory."""
    allowed = allowance(result.method, result.error) + allowance(referee.method, referee.error)
    if result.method == "theory" and result.warnings:
        return Check(group, name, "theory", OUTSIDE, result.value, referee.value, allowed)
    return near(group, name, result.method, result.value, referee.value, allowed)


@dataclass
class Solvers:
    """Asks one job's questions, giving each particle run a seed of its own."""

    seed: int
    job: int = 0
    runs: int = 0

    def ask(self, question: str, model: Model, *arguments: Any, **options: Any) -> Result:
        self.runs += 1
        seed = ((self.seed * 100_003 + self.job) * 100_003 + self.runs) % 2**63
        return quietly(QUESTIONS[question], model, *arguments, seed=seed, **options)

    def drift(self, model: Model, method: str, **options: Any) -> Result:
        return self.ask("drift", model, method, **options)


def describe(settings: dict[str, Any]) -> str:
    return ", ".join(
        str(v) if k in ("agent", "policy") else f"{k}={v:g}" for k, v in settings.items()
    )


def exceeds(larger: tuple[float, float], smaller: tuple[float, float]) -> bool:
    """Whether one (value, error) lies above another beyond doubt."""
    return larger[0] - smaller[0] > SIGMAS * math.hypot(larger[1], smaller[1])
