"""A form that stays below the swimming speed."""

import sympy as sp
from steps import check, say, show

import fpaap as fp
from fpaap.theory.series import drift_series
from fpaap.theory.weak import chi, epsilon, k, resummed_drift

small = sp.Symbol("small", positive=True)


def power_series(order: sp.Expr, argument: sp.Expr) -> sp.Expr:
    """The first terms of the Bessel function I."""
    powers = [(argument / 2) ** (2 * n + order) for n in range(4)]
    return sum(p / (sp.factorial(n) * sp.gamma(n + order + 1)) for n, p in enumerate(powers))


say(r"""
## The resummed drift (`resummed`)

Putting the mean $\mu$ at each heading into the full exponential gives
$P \propto e^{\chi_\mathrm{eff}\cos\theta}$, whose drift is below $v_0$:
""")
for dim in (2, 3):
    form = resummed_drift(dim).subs(chi, small).replace(sp.besseli, power_series)
    expansion = sp.series(sp.cancel(form), small, 0, 6).removeO()
    check(expansion.subs(small, epsilon), drift_series(5, dim).subs(k, 0))
show("v_d", resummed_drift(2))
model = fp.Model(fp.ConstantAgent()).replace(m_c=3, W=0)
say(f"""
It is right to first order, and to all orders for constant gain as $k \\to 0$. At $m_c = 3$ and
$W = 0$ it gives {fp.formula("resummed", model)():.3f}, against the spectral
{fp.drift(model, "spectral").value:.3f}. It misses the positive cubic term at large $k$, and the
rise of $V$.
""")
