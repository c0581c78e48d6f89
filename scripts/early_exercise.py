"""Time deep splitting on the problems with early exercise, on one thread, for docs/performance.md.

python scripts/early_exercise.py
"""

import numpy as np

import deepsplit
import semilinear

CASES = (
    ("bermudan_max_call", 5, 7e-4),
    ("callable_note", 10, 1e-3),
    ("bermudan_max_call", 50, 1e-3),
    ("bermudan_max_call", 100, 1e-3),
    ("risky_bermudan", 100, 1e-3),
    ("american_put", 100, 1e-3),
    ("bermudan_max_call", 500, 1e-3),
)


def main() -> None:
    print("| Problem | d | `tol` | 95% interval | Upper less lower | Seconds |\n|---|--:|--:|---|--:|--:|")
    for name, d, tol in CASES:
        estimate = deepsplit.solve(semilinear.load(name, d=d), tol=tol, threads=1)
        assert estimate.interval is not None
        low, high = estimate.interval[:, 0]
        gap = "" if estimate.bounds is None else f"{np.ptp(estimate.bounds):.1e}"
        cells = f"`{name}`", d, f"{tol:.0e}", f"[{low:.5g}, {high:.5g}]", gap, f"{estimate.seconds:.1f}"
        print("|", " | ".join(map(str, cells)), "|", flush=True)


if __name__ == "__main__":
    main()
