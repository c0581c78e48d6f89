"""Price a note on the worst of three stocks by MLP, and check it by deep splitting.

Each half-year the note pays a coupon of 4 if the worst stock is at 70% of its start or above, and it ends at
100 if that stock is at 100% or above. If the worst stock closed a month below 60%, the note repays at T only
what is left of that stock.
"""

import deepsplit
import mlp
from semilinear import Equation

note = Equation(
    d=3,
    T=2,
    xi=[52, 110, 240],
    mu="(rate - dividend) * x",
    sigma="vol * x",
    correlation=0.6,
    f="-rate * u",
    g="100 * where(hit, min(worst, 1), 1)",
    state={"hit": 0},
    dates=[
        {"at": "linspace(1 / 12, T, 24)", "set": {"hit": "hit or worst < 0.6"}},
        {"at": [0.5, 1, 1.5, 2], "u": "u + 4 * (worst >= 0.7)"},
        {"at": [0.5, 1, 1.5], "u": "where(worst >= 1, 100, u)"},
    ],
    params={
        "rate": 0.03,
        "dividend": [0.01, 0.03, 0.02],
        "vol": [0.3, 0.25, 0.28],
        "start": [52, 110, 240],
        "worst": "min(x / start)",
    },
)
price = mlp.solve(note, tol=5e-4)
check = deepsplit.solve(note, tol=2e-3)
print(f"MLP:            {price}\ndeep splitting: {check}")
