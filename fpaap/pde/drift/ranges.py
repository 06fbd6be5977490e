"""A steady answer must not depend on where the states' ranges are cut."""

from collections.abc import Callable
from dataclasses import replace

from fpaap.core.errors import InputError
from fpaap.core.result import Result
from fpaap.pde.drift.steady import Steady

_WIDER = 1.3
# Errors are estimates, so a gap of up to this many times their sum only widens the error.
_ALLOWED = 2
_CAUSE = "The equations keep the states to no range in this gradient, and "
_REMEDY = " The agent may have no steady state here; check with method particles."


def checked(solve: Callable[[Steady], Result], problem: Steady) -> Result:
    """`solve(problem)`. Where no closed range was found, it is held against a wider one."""
    found = solve(problem)
    if problem.box.closed:
        return found
    if problem.box.escapes:  # the few that leave for good may not show on any range
        warning = f"{_CAUSE}some agents run away from any.{_REMEDY}"
        return replace(found, warnings=(*found.warnings, warning))
    try:
        wider = solve(problem.widened(_WIDER))
    except InputError:
        warning = f"{_CAUSE}a wider one cannot be solved.{_REMEDY}"
        return replace(found, warnings=(*found.warnings, warning))
    ours, theirs = ({**r.details, "": r.value, "_error": r.error} for r in (found, wider))
    errors, moved = {}, False
    for key in (key for key in ours if key.endswith("_error") and key in theirs):
        gap = abs(ours[name := key.removesuffix("_error")] - theirs[name])
        moved |= gap > _ALLOWED * (ours[key] + theirs[key])
        errors[key] = max(ours[key], gap - theirs[key])
    warnings = [f"{_CAUSE}the answer moves with where it is cut.{_REMEDY}"] * moved
    return replace(
        found,
        error=errors.pop("_error"),
        warnings=(*found.warnings, *warnings),
        details={**found.details, **errors},
    )
