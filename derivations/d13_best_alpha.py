"""The best sensitivity."""

from steps import check_near, say, show

import fpaap as fp
from fpaap.theory.asymptotics import best_sensitivity

say(r"""
## The best sensitivity (`best_alpha`)

With $x = \pi\beta^2/4\alpha^2$, the prefactor of $1/W$ goes as $\sqrt{x}/(1 + D_0\tau_M e^x)$. It
peaks where $(2x - 1)D_0\tau_M e^x = 1$. With Lambert's function $W(\cdot)$,
""")
show(r"\alpha^*", best_sensitivity(2))
best, law = fp.formula("best_alpha")(), fp.formula("large_noise")
check_near(law(alpha=best * (1 + 1e-4)), law(alpha=best * (1 - 1e-4)), 1e-10)
say(f"which is {best:.5f}.")
