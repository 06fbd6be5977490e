"""Random agents. To add one, add its text here, and each new parameter's units to `units.py`."""

import math
from dataclasses import dataclass
from typing import Any

from validation.audit.cases import Dice, mentioned, short

BOLTZMANN = ("paper", "capped", "logistic", "D0*exp(-(cost + beta*delta)/Theta)")
POLICIES = (
    *BOLTZMANN,
    "D0 if delta < edge else ratio*D0",
    "D0*max(ratio, 1 - beta*delta/Theta)",
    "D0*(ratio + exp(-beta*abs(delta - edge)/Theta))",
    "D0*(1 - depth*tanh(beta*delta/Theta))",
)
_TURNS = "persistence = a; D_r = Dr"
TUMBLER = f"dM/dt = delta/tau; tumble_rate = rate*exp(-gain*delta); {_TURNS}"
TWO_FILTERS = (
    f"dM/dt = delta/tau; dq/dt = (delta - q)/t_e; tumble_rate = rate*exp(-gain*q); {_TURNS}"
)
FEEDBACK = TWO_FILTERS.replace("delta/tau", "q/tau")
EQUATIONS = (
    TUMBLER,
    TWO_FILTERS,
    FEEDBACK,
    f"dM/dt = delta/tau; tumble_rate = rate*max(ratio, 1 - gain*delta); {_TURNS}",
    f"dM/dt = delta/tau + kick*xi; tumble_rate = rate*(1 - depth*tanh(gain*delta)); {_TURNS}",
    f"dM/dt = tanh(gain*delta)/(gain*tau); tumble_rate = 2*rate/(1 + exp(gain*delta)); {_TURNS}",
    "dM/dt = delta/tau; speed = v0*(1 + depth*tanh(gain*delta)); D_r = rate",
)


@dataclass(frozen=True)
class Swimmer:
    """An agent's settings, with the scales from which to draw its surroundings."""

    settings: dict[str, Any]
    memory: float
    shortest_time: float
    # The change of signal that changes the turning rate e-fold, and that rate at rest.
    signal: float
    rate: float

    @property
    def speed(self) -> float:
        return self.settings["v0"]

    @property
    def run(self) -> float:
        return self.speed / self.rate

    def gradient(self, strength: float) -> float:
        """The m_c at which swimming changes the turning rate by about this share."""
        return short(strength * self.signal / (self.speed * self.memory))


def paper_agent(
    dice: Dice,
    turns: tuple[float, float],
    kinds: tuple[str, ...] = ("adaptive", "constant"),
    policies: tuple[str, ...] = POLICIES,
) -> Swimmer:
    """`turns` bounds how often it turns within its memory."""
    kind, policy = dice.pick(kinds), dice.pick(policies)
    memory, kBT, beta = dice.spread(0.1, 10), dice.spread(0.3, 3), dice.spread(0.3, 3)
    rate, cost = dice.spread(*turns) / memory, dice.between(0, 4) * kBT
    settings = {"agent": kind, "policy": policy, "v0": dice.spread(0.1, 30), "tau_M": memory}
    settings |= {"kBT": kBT, "beta": beta}
    if kind == "adaptive":
        settings |= {"tau_L": memory * dice.spread(0.3, 10), "alpha": beta * dice.spread(0.2, 2)}
    else:
        settings |= {"V": dice.any_of(0, 0, kBT * dice.between(0, 1))}
    temperature = kBT + settings.get("V", 0)
    settings["D0"] = rate * (math.exp(cost / temperature) if policy in BOLTZMANN else 1)
    if policy.isalpha():
        settings["E0"] = cost
    settings |= mentioned(
        policy,
        cost=cost,
        edge=dice.any_of(0.0, dice.between(-1, 1) * temperature / beta),
        ratio=dice.spread(0.05, 0.8),
        depth=dice.between(0.2, 0.95),
    )
    shortest = min(memory, settings.get("tau_L", memory))
    settings = {key: short(value) for key, value in settings.items()}
    return Swimmer(settings, memory, shortest, temperature / beta, rate)


def typed_agent(
    dice: Dice, turns: tuple[float, float], equations: tuple[str, ...] = EQUATIONS
) -> Swimmer:
    text, memory, gain = dice.pick(equations), dice.spread(0.1, 10), dice.spread(0.3, 3)
    rate = dice.spread(*turns) / memory
    numbers = mentioned(
        text,
        tau=memory,
        t_e=memory * dice.spread(0.1, 1),
        rate=rate,
        gain=gain,
        a=dice.any_of(0.0, dice.between(-0.9, 0.7)),
        Dr=dice.any_of(0.0, rate * dice.spread(0.02, 1)),
        ratio=dice.spread(0.05, 0.8),
        depth=dice.between(0.2, 0.9),
        kick=dice.spread(0.05, 1) / (gain * math.sqrt(memory)),
    )
    settings = {"equations": text, **numbers, "v0": short(dice.spread(0.1, 30))}
    return Swimmer(settings, memory, numbers.get("t_e", memory), 1 / gain, rate)


def any_agent(dice: Dice, turns: tuple[float, float], typed: float) -> Swimmer:
    return typed_agent(dice, turns) if dice.maybe(typed) else paper_agent(dice, turns)
