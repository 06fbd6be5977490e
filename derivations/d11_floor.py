"""The floor of the volatility."""

import sympy as sp
from steps import check, check_near, say, show

import fpaap as fp
from fpaap.theory import series
from fpaap.theory.weak import k, theta

say(r"""
## The floor of V (`floor`, `floor_rms`)

At $W = 0$ the agent's own motion keeps $\mu$ fluctuating. For long runs $u = \cos\theta$, and the
root mean square gives the paper's floor,
""")
show(r"V_\mathrm{rms}", series.rms_floor(2))
say(r"""
But $V$ follows $\langle|\mu|\rangle$, whose prefactor is $2/\pi$ for long runs and falls with $k$.
Project $|u|$ on even polynomials under the weight $(1-u^2)^{k-1/2}$, which has $u$'s variance, and
use its exact moments. Through the fourth moment this gives
""")
mean = series.mean_absolute_memory(2)
check(mean.subs(k, 0), 2 * sp.integrate(sp.cos(theta), (theta, 0, sp.pi / 2)) / sp.pi)
show(r"V_\mathrm{min}", series.volatility_floor(2, degree=4))
model = fp.Model().replace(W=0, m_c=0.01)
derived, solved = fp.formula("floor", model)(), fp.drift(model, "spectral").details["mean_V"]
check_near(derived, solved, 0.003)
say(f"""
`floor` goes on to the sixth moment. At $m_c = 0.01$ it gives {derived:.5f}, the spectral solution
{solved:.5f}, and the paper's form {fp.formula("floor_rms", model)():.5f}.
""")
