"""The Gaussian average of the policy."""

import sympy as sp
from steps import check, say, show

from fpaap.model import symbols as s
from fpaap.theory.asymptotics import base_rate
from fpaap.theory.formulas import NORMAL_DENSITY, z
from fpaap.theory.policy import optimal_rate
from fpaap.theory.series import mean_rate

say(r"""
## The baseline rate (`D_base`)

With infinitely fast readings $\delta = \mu + Wz$, the heading feels the mean of $D_r$ over a
standard normal $z$. Completing the square gives
""")
integrand = sp.expand(optimal_rate().subs(s.delta, s.mu + s.W * z) * NORMAL_DENSITY)
check(mean_rate(), sp.integrate(integrand, (z, -sp.oo, sp.oo)))
show(r"\bar D", mean_rate())
say(r"and at $\mu = 0$,")
show(r"D_\mathrm{base}", base_rate())
