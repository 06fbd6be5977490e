"""Where adaptation starts to win."""

from steps import check_near, say

import fpaap as fp

weak = fp.formula("crossover")()
solved = [fp.crossover(fp.Model().replace(m_c=gradient)).value for gradient in (0.01, 0.3, 1)]
check_near(solved[0], weak, 0.01**2)
say(rf"""
## The crossover (`crossover`)

The two weak-gradient drifts are equal where $\Theta(1 + D_\mathrm{{base}}\tau_M)$ is the same for
both agents. That equation has no closed solution; its root is $W = {weak:.4f}$ at any weak
gradient. `fpaap.crossover` finds it from the spectral drifts:
{", ".join(f"{W:.4f}" for W in solved)} at $m_c$ = 0.01, 0.3 and 1.
""")
