"""Each new equation costs a compilation, so `make test` takes only a few of a table's cases."""

import pytest


def slow_but(cases, *quick):
    assert set(quick) <= set(cases)
    return [case if case in quick else pytest.param(case, marks=pytest.mark.slow) for case in cases]
