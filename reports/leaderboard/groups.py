"""The groups of problems, which follow from the equation and its measured strength, and never from a name."""

import enum
import math

from reports.judge import published
from reports.store.records import Grid
from semilinear import Equation, EquationError
from semilinear.analysis.directions import reduce_directions
from semilinear.analysis.linear_forms import MOST_FORMS
from semilinear.deterministic.reductions.one_variable import to_one_variable
from semilinear.equation import from_fields
from semilinear.features import GRADIENT, NONLOCAL, objection
from semilinear.formula.algebra import polynomial, uniform
from semilinear.formula.tree import REDUCTIONS, apply, const, leaf, substitute, walk
from semilinear.parts.nonlocal_term import NonlocalLaw
from semilinear.process.dynamics import classify

FEW = 3
"""A grid can solve a problem in so many variables."""


class Group(enum.Enum):
    """In the order of the report. The value is its word in file names and CSV files."""

    NONLINEAR = "nonlinear"
    REDUCIBLE = "reducible"
    DATES = "dates"
    PAPER = "paper"
    OTHER = "other"

    @property
    def heading(self) -> str:
        return _DESCRIPTIONS[self][0]

    @property
    def meaning(self) -> str:
        return _DESCRIPTIONS[self][1]


_DESCRIPTIONS = {
    Group.NONLINEAR: (
        "Strongly nonlinear, in all d coordinates",
        "These are the hardest test. No reduction to fewer variables was found, and both dropping f and "
        "making it linear move the answer by more than 5%.",
    ),
    Group.REDUCIBLE: (
        "Problems that reduce",
        f"These have at most {FEW} coordinates, or depend on x only through its length and a few linear "
        "forms. A method that notices this has far less to do than d suggests.",
    ),
    Group.DATES: ("Problems with dates", "These have exercise, payments or other events along the way."),
    Group.PAPER: (
        "The paper's problems",
        "These are the equations of Becker et al., arXiv 2005.10206, with their parameters.",
    ),
    Group.OTHER: (
        "Other problems",
        "No reduction was found for these, but f was not shown to be strongly nonlinear. They test paths, "
        "walls and payoffs more than they test f.",
    ),
}


def _is_isotropic(y: NonlocalLaw) -> bool:
    """Tell whether the second point is x plus normal noise that is alike in every direction."""
    mean, spread = y.parameters
    return y.law == "normal" and mean is leaf("x") and not spread.uses and uniform(spread.value) is not None


def _has_isotropic_paths(equation: Equation) -> bool:
    if objection(equation, [GRADIENT, NONLOCAL]) or (equation.y and not _is_isotropic(equation.y)):
        return False
    paths = classify(equation)
    return (
        paths.kind == "linear" and paths.independent and None not in (uniform(paths.b), uniform(abs(paths.s)))
    )


def _sees_length_and_forms(equation: Equation) -> bool:
    """Tell whether f and g stay the same under every rotation that keeps a few directions fixed.

    A gradient turns as x does, so a multiple of x stands in for it. An irrational one cancels no term in x.
    """
    stand_in = apply("mul", const(math.pi), leaf("x"))
    roots = substitute(
        equation.trees.f + equation.trees.g, {leaf("grad", i): stand_in for i in range(equation.k)}
    )
    forms = 0
    for node in walk(roots, lambda node: node.op not in (*REDUCTIONS, "at")):
        if node.op == "at":
            forms += 1
        elif node.op in REDUCTIONS:
            terms = polynomial(node.args[0]) if node.op == "sum" else None
            if terms is None or uniform(terms.get(2, 0.0)) is None:
                return False
            forms += 1 in terms
    return forms <= min(MOST_FORMS, equation.d - 2)


def _reduces(equation: Equation) -> bool:
    return (
        equation.d <= FEW
        or reduce_directions(equation) is not None
        or not isinstance(to_one_variable(equation), str)
        or (_has_isotropic_paths(equation) and _sees_length_and_forms(equation))
    )


def group_of(grid: Grid, is_strong: bool) -> Group:
    if grid.equation.get("dates"):
        return Group.DATES
    if published.has_problem(grid):
        return Group.PAPER
    try:
        if _reduces(from_fields(grid.equation)):
            return Group.REDUCIBLE
    except EquationError:  # a report is still made if this version cannot read the equation
        return Group.OTHER
    return Group.NONLINEAR if is_strong else Group.OTHER
