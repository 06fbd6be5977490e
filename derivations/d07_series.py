"""The constant-gain drift beyond first order."""

from steps import check_near, say, show

import fpaap as fp
from fpaap.theory.series import drift_series

say(r"""
## The series in the gradient (`drift_series`)

Let $\epsilon = G v_0 m_c\tau_M$, $k = D_\mathrm{base}\tau_M$ and $u = \mu/(v_0 m_c\tau_M)$. At
constant gain $\bar D\tau_M = k e^{-\epsilon u}$, and the moments
$M_{n,j} = \langle u^n\cos j\theta\rangle$ obey

```math
n M_{n,j} + j^2 k\sum_i \frac{(-\epsilon)^i}{i!} M_{n+i,j}
= \frac{n}{2}\left(M_{n-1,j+1} + M_{n-1,j-1}\right) + \sigma n(n-1) M_{n-2,j},
```

with $\sigma = D_t/v_0^2\tau_M$. At each order in $\epsilon$ this is a recursion. For $D_t = 0$,
""")
show("v_d", drift_series(3, 2))
model = fp.Model(fp.ConstantAgent())
exact = fp.drift(model, "spectral").value
third, fifth, seventh = (fp.formula("drift_series", model, order=order)() for order in (3, 5, 7))
check_near(exact - third, fifth - third, 0.1)
check_near(exact - fifth, seventh - fifth, 0.1)
say(f"""
The error is close to the next term: at ε = 0.3 the spectral drift less this form is
{exact - third:.1e}, and the fifth-order term is {fifth - third:.1e}.
""")
