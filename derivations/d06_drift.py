"""The orientation distribution and the drift."""

import sympy as sp
from steps import check, say, show

from fpaap.model import symbols as s
from fpaap.theory import weak
from fpaap.theory.weak import chi, theta

say(r"""
## Orientation and drift (`orientation`, `drift`)

The heading is an Itô process, so the steady equation is
$\partial_\theta^2(\langle D_r\mid\theta\rangle P) = 0$ and
$P \propto 1/\langle D_r\mid\theta\rangle$. To first order,
""")
show(r"P(\theta)", weak.orientation(2))
for dim in (2, 3):
    weight = weak.orientation(dim) * weak.surface_element(dim)
    mean_cosine = sp.integrate(sp.cos(theta) * weight, (theta, 0, sp.pi))
    check(mean_cosine, chi / dim)
    check(weak.drift(dim), s.v0 * mean_cosine.subs(chi, weak.coupling(dim)))
say(
    r"The drift is $v_0\langle\cos\theta\rangle = v_0\chi_\mathrm{eff}/d$. In two and three "
    r"dimensions,"
)
show("v_d", weak.drift(2))
show(r"v_d^\mathrm{3D}", weak.drift(3))
