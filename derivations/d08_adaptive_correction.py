"""The adaptive agent's first correction."""

from steps import check_near, say

import fpaap as fp

model = fp.Model().replace(m_c=0.05)
frozen = model.replace(agent="constant", V=fp.formula("volatility", model)())
found = (
    fp.drift(model, "spectral", rtol=1e-10).value - fp.drift(frozen, "spectral", rtol=1e-10).value
)
derived = fp.formula("adaptive_correction", model)()
check_near(found, derived, (0.05 / model.environment.W) ** 2)
say(rf"""
## The adaptive correction (`adaptive_correction`)

For $|\mu| \ll W$ the target of $V$ rises by $\alpha\mu^2/\sqrt{{2\pi}}\,W$. That shifts both
$D_\mathrm{{base}}$ and the gain at second order, and so the drift at third. The same recursion,
with the moments $\langle u^n\,\Delta V\cos j\theta\rangle$ added, gives a rational function of $k$
and $\tau_M/\tau_L$ that is too long for this page. At $m_c = 0.05$ it is {derived:.3e}; the
spectral drifts of the adaptive agent and of one frozen at the same mean $V$ differ by {found:.3e}.
""")
