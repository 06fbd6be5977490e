"""exp(−W²) against 1/W, decided from computed drifts and not from the formula."""

from collections.abc import Iterator
from typing import NamedTuple

import numpy as np

from fpaap.core.result import Result
from fpaap.data.scaling import fit_laws
from fpaap.model.model import Model
from fpaap.theory.catalogue import formula
from fpaap.validate.checks import Check, Solvers, agree, allowance, equal, exceeds, near

GROUP = "laws"
_CONSTANT = Model().replace(agent="constant")
# Constant gain from where D_base·τ_M ≫ 1; the adaptive agent from past its derived onset.
_NOISES = {"constant": np.arange(4.0, 10), "adaptive": 200 * 2.0 ** np.arange(6)}


class Curve(NamedTuple):
    """Drift against noise, for the report."""

    name: str
    columns: dict[str, list[float]]


def _fitted(name: str, noises: np.ndarray, drifts: list[Result]) -> tuple[Curve, Result]:
    values, errors = np.array([(result.value, result.error) for result in drifts]).T
    columns = {"W": noises.tolist(), "drift": values.tolist(), "error": errors.tolist()}
    return Curve(name, columns), fit_laws(noises, values, errors)


def averaged(solvers: Solvers, agent: str, method: str) -> Iterator[Check | Curve]:
    model, noises = Model().replace(agent=agent), _NOISES[agent]
    drifts = [solvers.drift(model.replace(W=noise), method, rtol=0.003) for noise in noises]
    curve, fitted = _fitted(f"{agent}, {method}", noises, drifts)
    fit = fitted.details
    yield curve
    yield equal(
        GROUP,
        f"{agent}: the law",
        method,
        fit["law"],
        "gaussian" if agent == "constant" else "algebraic",
    )
    # Each is compared with the limit itself, allowing for the first correction to it.
    if agent == "constant":
        correction = 1 / formula("D_base", model)(W=noises[-2])
        share = np.linalg.norm([d.error / d.value for d in drifts[-2:]]) + correction
        gap = np.diff(noises**2)[-1]
        rate = np.log(drifts[-2].value / drifts[-1].value) / gap
        expected = (model.agent.beta / model.agent.kBT) ** 2 / 2
        yield near(
            GROUP,
            "constant: b in exp(−bW²)",
            method,
            rate,
            expected,
            allowance(method, share) / gap,
        )
    else:
        correction = formula("onset", model)() / 10 / noises[-2]
        allowed = allowance(method, fit["local_exponent_error"]) + correction
        yield near(GROUP, "adaptive: local exponent", method, fit["local_exponent"], -1, allowed)


def sampled(solvers: Solvers) -> Iterator[Check | Curve]:
    """Readings every 0.01 take the constant-gain agent off the Gaussian law."""
    model, group = _CONSTANT.replace(tau_s=0.01), "sampled noise"
    for noise in (3, 5):
        found = solvers.drift(model.replace(W=noise), "particles", rtol=0.004)
        yield agree(
            group, f"constant, W={noise}", found, solvers.drift(model.replace(W=noise), "spectral")
        )
    law = solvers.drift(_CONSTANT.replace(W=5), "theory")
    above = exceeds((found.value, found.error), (100 * law.value, 100 * law.error))
    yield equal(
        group,
        "over 100 times the Gaussian law at W=5",
        "particles",
        "yes" if above else "no",
        "yes",
    )
    # So much noise makes even this gradient weak, and it shortens the runs a hundredfold.
    noises = 10 * 2 ** (np.arange(6) / 2)
    drifts = [
        solvers.drift(model.replace(W=noise, m_c=3), "particles", rtol=0.02) for noise in noises
    ]
    curve, fit = _fitted("constant, sampled", noises, drifts)
    yield curve
    yield equal(group, "constant: the law", "particles", fit.details["law"], "algebraic")
