"""The macroscopic coefficients."""

import sympy as sp
from steps import check, say, show

from fpaap.model import symbols as s
from fpaap.theory import weak

say(r"""
## Keller–Segel coefficients (`diffusivity`, `keller_segel`)

The heading's correlation decays as $e^{-(d-1)D_\mathrm{base}t}$, and its integral gives
""")
for dim in (2, 3):
    correlation = sp.exp(-(dim - 1) * s.D_base * s.t) / dim
    check(weak.diffusivity(dim), s.Dt + s.v0**2 * sp.integrate(correlation, (s.t, 0, sp.oo)))
show(r"D_\mathrm{eff}", weak.diffusivity(2))
say(r"""
A uniform density with uniform headings is steady for any $D_r(\mathbf r)$. So $D_\mathrm{eff}$
stands outside the gradient, in the flux
$\chi_\mathrm{KS}\,\rho\nabla S - D_\mathrm{eff}\nabla\rho$, with
""")
show(r"\chi_\mathrm{KS}", weak.drift(2) / s.m_c)
