"""The two laws of loud noise."""

import sympy as sp
from steps import check, check_near, say, show

import fpaap as fp
from fpaap.model import symbols as s
from fpaap.theory import asymptotics, weak

say(r"""
## Loud noise (`large_noise`, `onset`)

At constant gain $D_\mathrm{base}$ diverges, and the drift is a Gaussian in $W$:
""")
ratio = asymptotics.drift_in_noise(2, s.V) / asymptotics.constant_law(2).subs(s.Theta, s.kBT + s.V)
check(ratio, (1 / (1 + 1 / (asymptotics.base_rate() * s.tau_M))).subs(s.Theta, s.kBT + s.V))
show(r"v_d^\mathrm{constant}", asymptotics.constant_law(2))
say(
    r"With adaptation $\Theta \propto W$. Then $D_\mathrm{base}$ saturates, and only the gain "
    r"falls:"
)
numbers = {s.alpha: sp.Rational(3, 5), s.beta: 1, s.E0: 4, s.kBT: 1}
full = asymptotics.drift_in_noise(2, weak.mean_volatility())
check(
    sp.limit((s.W * full).subs(numbers), s.W, sp.oo),
    (s.W * asymptotics.adaptive_law(2)).subs(numbers),
)
show(r"v_d^\mathrm{adaptive}", asymptotics.adaptive_law(2))
onset, drift = fp.formula("onset")(), fp.formula("drift")
exponent = float(sp.log(drift(W=1.001 * onset) / drift(W=onset)) / sp.log(1.001))
check_near(exponent + 1, -0.1, 0.1)
say(rf"""
The next term makes the local exponent $-1 - B/W$, so this law sets in late. `onset` is $10|B|$,
here $W = {onset:.0f}$, where the local exponent is ${exponent:.2f}$.
""")
