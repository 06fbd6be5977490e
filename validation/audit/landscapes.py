"""Random questions in space. To add a family, write its draw and list it in `FAMILIES`.

Each field is even about its centre, or has a parameter that `units.py` lists as odd. So changing
numbers alone mirrors it, and no kernel is compiled again.
"""

import math
from typing import Any

import fpaap as fp
from validation.audit import agents, references
from validation.audit.agents import Swimmer
from validation.audit.cases import Case, Dice, mentioned, short

IN_SPACE = (
    "W1 if xc - hw <= x < xc + hw else W0",
    "W1 if abs(x - xc) < hw else W0",
    "W0 + W1*exp(-((x - xc)/hw)**2)",
    "W0 + W1*max(0, 1 - abs(x - xc)/hw)",
    "W0 + W1*sin(kx*(x - xc))**2",
)
IN_TIME = (
    "W1 if t0 < t < t0 + tw else W0",
    "W0 + W1*exp(-((t - t0)/tw)**2)",
    "W0 + W1*sin(om*t)**2",
)
IN_BOTH = ("W0 + W1*sin(kx*(x - xc) - om*t)**2", "W1 if (abs(x - xc) < hw) & (t > t0) else W0")
IN_PLANE = ("W0", "W1 if (x - xc)**2 + (y - yc)**2 < hw**2 else W0")
SIGNALS = ("m_c*x", "m_c*x", "S0*exp(-((x - xs)/ls)**2)", "-S0*abs(x - xs)/ls")
MOVING = ("m_c*x + rise*t", "S0*exp(-((x - xs - vs*t)/ls)**2)")
AROUND = ("S0*exp(-sqrt((x - xs)**2 + y**2)/ls)", "S0*exp(-((x - xs)**2 + y**2)/ls**2)")
RINGS = ("W0", "W0 + W1*exp(-((x - xs)**2 + y**2)/hw**2)")
# A jump where a ring closes is meant here, and the error includes that of sampled noise.
_HARMLESS = ("W differs between", "With sampled noise the equation only approximates")
_TURNS = (0.3, 3)
_SAMPLES, _BINS = 4, 11
_PARTICLES, _PARTICLE_HOURS = 16_384, 3 / 3600


def _methods(dice: Dice, pde: bool = True) -> dict[str, dict[str, Any]]:
    particles = {"particles": _PARTICLES, "seed": dice.seed(), "max_hours": _PARTICLE_HOURS}
    return ({"pde": {}} if pde else {}) | {"particles": particles}


def _noise(dice: Dice, text: str, agent: Swimmer, length: float, time: float) -> dict[str, Any]:
    """A field with its feature between 0 and `length`, and before `time`."""
    numbers = mentioned(
        text,
        W0=dice.any_of(0.0, agent.signal * dice.between(0, 0.7)),
        W1=agent.signal * dice.between(0.7, 1.8),
        xc=length * dice.between(0.1, 0.9),
        yc=length * dice.between(0.1, 0.9),
        hw=length * dice.spread(0.01, 0.3),
        kx=dice.sign() * math.pi / length * dice.spread(0.5, 5),
        t0=time * dice.between(0.02, 0.6),
        tw=time * dice.spread(0.003, 0.3),
        om=math.pi / time * dice.spread(0.5, 10),
    )
    return {"W": text, **numbers}


def _signal(dice: Dice, text: str, agent: Swimmer, length: float) -> dict[str, Any]:
    slope, width = agent.gradient(dice.spread(0.05, 1)), length * dice.spread(0.2, 1)
    centre = length * dice.between(0, 1)
    numbers = mentioned(
        text,
        m_c=dice.any_of(1, 1, -1) * slope,
        S0=slope * width,
        xs=centre,
        ls=width,
        rise=slope * agent.speed * dice.between(-1, 1),
        vs=agent.speed * dice.between(-0.3, 0.3),
    )
    return {"signal": text, **numbers}


def _start(dice: Dice, length: float) -> dict[str, Any]:
    return {
        "start_width": dice.any_of(0, short(length * dice.between(0.02, 0.2))),
        "start_heading": dice.any_of("uniform", "uniform", short(dice.between(-3, 3))),
    }


def _diffusion(dice: Dice, agent: Swimmer) -> dict[str, float]:
    size = agent.speed * agent.run * dice.spread(0.01, 0.5)
    return {"Dt": short(size) if dice.maybe(0.25) else 0}


def _line(dice: Dice, walls: str) -> tuple[dict[str, Any], float, float]:
    """Settings for a start at 0 with the features ahead, and the scene's length and time."""
    agent = agents.any_agent(dice, _TURNS, typed=0.35)
    runs = dice.spread(0.7, 5)
    length, time = short(runs * agent.run), short((runs + runs**2) / agent.rate * dice.spread(1, 3))
    noise = dice.pick(IN_SPACE * 3 + IN_TIME * 2 + IN_BOTH)
    settings = agent.settings | _diffusion(dice, agent) | _start(dice, length)
    settings |= _noise(dice, noise, agent, length, time)
    settings |= _signal(
        dice, dice.pick(SIGNALS[:1] if walls == "periodic" else SIGNALS * 2 + MOVING), agent, length
    )
    if walls != "open":
        behind, ahead = (short(length * dice.between(*span)) for span in ((0.15, 1), (1.1, 1.5)))
        settings |= {"x_min": -behind, "x_max": ahead, "x_walls": walls}
    model = dice.pick(("averaged",) * 6 + ("sampled", "coloured"))
    if model == "coloured":
        settings["tau_c"] = short(agent.shortest_time * dice.spread(0.1, 1))
    if model == "sampled":  # every sample falls on a reading
        readings = math.ceil(time / _SAMPLES / (agent.shortest_time * dice.spread(0.03, 0.5)))
        settings["tau_s"] = time / _SAMPLES / readings
    return settings, length, time


def passage_on_a_line(dice: Dice) -> Case:
    walls = dice.pick(("open", "reflecting", "absorbing"))
    settings, length, time = _line(dice, walls)
    steady = settings["W"] in IN_SPACE and settings["signal"] in SIGNALS
    steady = steady and walls != "open" and "tau_s" not in settings
    time = dice.any_of(time, time, math.inf) if steady else time
    arguments = {"target": fp.Line(length), "time": time, "samples": _SAMPLES}
    if dice.maybe(0.3):
        arguments["region"] = fp.Band(short(-0.1 * length), short(length * dice.between(0.1, 0.8)))
    return Case("passage", settings, _methods(dice), arguments, harmless=_HARMLESS)


def density_on_a_line(dice: Dice) -> Case:
    walls = dice.pick(("open", "reflecting", "absorbing,reflecting", "periodic"))
    settings, length, time = _line(dice, walls)
    window = settings.get("x_min", -2 * length), settings.get("x_max", 2 * length)
    arguments = {"time": time, "samples": _SAMPLES, "bins": _BINS, "window": window}
    return Case("density", settings, _methods(dice), arguments, harmless=_HARMLESS)


def pulses(dice: Dice) -> Case:
    agent = agents.paper_agent(dice, _TURNS, policies=("paper", "logistic"))
    runs = dice.spread(2, 30)
    time, reach = short(runs / agent.rate), short(2 * math.sqrt(runs) * agent.run)
    settings = agent.settings | {"m_c": 0, "start_heading": short(dice.between(-1, 1))}
    # Early, while the agents still remember their heading.
    settings |= _noise(dice, dice.pick(IN_TIME), agent, reach, min(time, 3 / agent.rate))
    arguments = {"time": time, "samples": _SAMPLES, "bins": _BINS, "window": (-reach, reach)}
    return Case("density", settings, _methods(dice), arguments, references.fading_heading)


def _without_signal(dice: Dice) -> tuple[dict[str, Any], float]:
    agent = agents.paper_agent(dice, _TURNS, ("constant",))
    length = short(agent.run * dice.spread(0.3, 4))
    noise = _noise(dice, dice.pick(IN_SPACE), agent, length, 1)
    return agent.settings | noise | {"m_c": 0, "x_min": 0}, length


def entering_a_slab(dice: Dice) -> Case:
    settings, length = _without_signal(dice)
    settings |= {"x_walls": "absorbing", "start_heading": "cosine"}
    settings["xc"], half = length / 2, short(length * dice.between(0.05, 0.45))
    region = fp.Band(length / 2 - half, length / 2 + half)
    arguments = {"target": fp.Line(length), "time": math.inf, "region": region}
    return Case("passage", settings, _methods(dice), arguments, references.stay_in_a_slab)


def closed_box(dice: Dice) -> Case:
    settings, length = _without_signal(dice)
    settings |= {"x_max": length, "x_walls": dice.pick(("reflecting", "periodic"))}
    settings["start_x"] = short(length * dice.between(0.05, 0.95))
    arguments = {"bins": _BINS, "window": (0, length)}
    return Case("density", settings, {"pde": {}}, arguments, references.even_density, _HARMLESS)


def splitting(dice: Dice) -> Case:
    speed, rate = short(dice.spread(0.01, 100)), short(dice.spread(0.01, 100))
    behind, ahead = (short(speed / rate * dice.between(2, 4)) for _ in range(2))
    settings = {"agent": "constant", "policy": "D0", "v0": speed, "D0": rate, "m_c": 0}
    settings |= {"tau_M": short(1 / rate), "start_heading": short(dice.between(-3, 3))}
    settings |= {"x_min": -behind, "x_walls": "absorbing"}
    arguments = {"target": fp.Line(ahead), "time": math.inf}
    return Case("passage", settings, _methods(dice), arguments, references.splitting_chance)


def disc_in_a_plane(dice: Dice) -> Case:
    """The disc may lie across the edges. With no signal and even noise, rung `local` is exact."""
    agent = agents.paper_agent(
        dice, _TURNS, ("constant",) if (even := dice.maybe(0.5)) else ("adaptive",)
    )
    side, walls = (
        short(agent.run * dice.spread(1.5, 5)),
        dice.pick(("periodic", "periodic", "reflecting")),
    )
    time = short(side / agent.speed * dice.spread(1, 5))
    settings = agent.settings | _noise(dice, IN_PLANE[not even], agent, side, time)
    settings["m_c"] = 0 if even else agent.gradient(dice.spread(0.1, 1))
    centre = [short(side * dice.any_of(0, dice.between(0, 1))) for _ in "xy"]
    for axis, middle in zip("xy", centre, strict=True):
        away = short((middle + side * dice.between(0.3, 0.7)) % (0.99 * side))
        settings |= {f"{axis}_min": 0, f"{axis}_max": side, f"{axis}_walls": walls}
        settings[f"start_{axis}"] = away
    target = fp.Disc(*centre, short(side * dice.between(0.08, 0.25)))
    methods = ({"pde": {"tolerance": 0.03}} if even else {}) | _methods(dice, pde=False)
    arguments = {"target": target, "time": time, "samples": _SAMPLES}
    return Case(
        "passage", settings, methods, arguments, harmless=(*_HARMLESS, "Rung 'local' assumes")
    )


def point_source(dice: Dice) -> Case:
    """All is symmetric about the target's centre, so rung `full` applies."""
    agent = agents.any_agent(dice, _TURNS, typed=0.35)
    runs = dice.spread(0.7, 3)
    length, time = short(runs * agent.run), short((runs + runs**2) / agent.rate * dice.spread(1, 3))
    settings = agent.settings | _diffusion(dice, agent) | _start(dice, length)
    settings |= _noise(dice, dice.pick(RINGS), agent, length, time)
    settings |= _signal(dice, dice.pick(AROUND), agent, length) | {"xs": length}
    target = fp.Disc(length, 0, short(length * dice.between(0.1, 0.5)))
    arguments = {"target": target, "time": time, "samples": _SAMPLES}
    return Case("passage", settings, _methods(dice), arguments)


FAMILIES = (*[passage_on_a_line] * 12, *[density_on_a_line] * 7, *[pulses] * 4)
FAMILIES += (entering_a_slab, entering_a_slab, closed_box, splitting, *[disc_in_a_plane] * 3)
FAMILIES += (point_source, point_source)
