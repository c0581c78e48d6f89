"""How one run of V_{n,M,r} is cut into tasks.

The top of the tree is expanded breadth first. Its nodes are numbered level by level, and a
`Term` lists one sum of equation (3) for all nodes of a level, end to end. Terms with l up to the
cut are computed in lanes, a range at a time; above it, their children are top nodes themselves.
The plan depends on the problem alone, never on the threads, and so do the bits of the result.
"""

import bisect
import functools
import itertools
from dataclasses import dataclass
from typing import NamedTuple

from mlp.kernel.state import TERMINAL
from mlp.runtime.workers import LEAST_TASK_WORK
from mlp.simd.lanes import W

TASK_WORK = 300_000_000
CALL_WORK = 60_000
MAX_NODES = 2_000_000


class Term(NamedTuple):
    level: int  # the n of the nodes
    l: int  # or TERMINAL, for the sum of g
    per_node: int
    repeat: int  # terminal paths to a sample
    nodes: int
    fine: int  # number of the first child at level l, or -1 if the term runs in lanes
    coarse: int  # likewise at level l - 1

    @property
    def samples(self) -> int:
        return self.nodes * self.per_node


class Task(NamedTuple):
    term: int
    first: int
    last: int


def draws(n: int, M: int, level_zero: bool = True) -> list[int]:
    """How many points V_0, ..., V_n draw; the level-0 sum needs none if f uses u alone."""
    counts = [0]
    for j in range(1, n + 1):
        below = sum(M ** (j - l) * (1 + counts[l] + counts[l - 1]) for l in range(1, j))
        counts.append(M**j * (1 + level_zero) + below)
    return counts


def _terms(n: int, M: int, cut: int, level_zero: bool) -> list[Term]:
    nodes = [0] * n + [1]
    terms = []
    for j in range(n, 0, -1):
        if not nodes[j]:
            continue
        for l in range(j - 1, -1, -1):
            per_node = M ** (j - l) if l or level_zero else 1
            children = (nodes[l], nodes[l - 1]) if l > cut else (-1, -1)
            terms.append(Term(j, l, per_node, 1, nodes[j], *children))
            if l > cut:
                nodes[l] += nodes[j] * per_node
                nodes[l - 1] += nodes[j] * per_node
        repeat = M ** min(j - 1, max(cut, 1))
        terms.append(Term(j, TERMINAL, M**j // repeat, repeat, nodes[j], -1, -1))
    return terms


@dataclass(frozen=True)
class Plan:
    terms: list[Term]
    depth: int
    """Points on the longest path through the top."""
    cut: int
    work: int
    sample_work: list[int]
    task_samples: list[int]
    ends: list[int]
    """For each term, the number of tasks up to its end."""

    def __len__(self) -> int:
        return self.ends[-1]

    def __getitem__(self, index: int) -> Task:
        e = bisect.bisect_right(self.ends, index)
        first = (index - (self.ends[e - 1] if e else 0)) * self.task_samples[e]
        return Task(e, first, min(first + self.task_samples[e], self.terms[e].samples))

    def task_work(self, index: int) -> int:
        e, first, last = self[index]
        return (last - first) * self.sample_work[e]


def _ceil(a: int, b: int) -> int:
    return -(-a // b)


def plan_at(cut: int, n: int, M: int, level_zero: bool, point_work: int) -> Plan:
    counts = draws(n, M, level_zero)

    def sample_work(term: Term) -> int:
        if term.l == TERMINAL:
            return term.repeat * point_work
        if term.l == 0:
            return point_work if level_zero else 1
        return 0 if term.fine >= 0 else (1 + counts[term.l] + counts[term.l - 1]) * point_work

    terms = _terms(n, M, cut, level_zero)
    works = [sample_work(term) for term in terms]
    work = sum(term.samples * w for term, w in zip(terms, works, strict=True))
    target = min(TASK_WORK, max(LEAST_TASK_WORK, work // 64))
    sizes = [W * max(1, min(target // (W * max(w, 16)), 2**20)) for w in works]
    tasks = [0 if t.fine >= 0 else _ceil(t.samples, s) for t, s in zip(terms, sizes, strict=True)]
    return Plan(terms, n - cut, cut, work, works, sizes, list(itertools.accumulate(tasks)))


@functools.lru_cache(maxsize=256)
def make_plan(n: int, M: int, level_zero: bool, point_work: int) -> Plan:
    """Within the limits on memory and task size, the plan that wastes least."""

    def cost(plan: Plan) -> tuple[int, int, int]:
        nodes = sum(term.nodes for term in plan.terms if term.l == TERMINAL)
        longest = W * max(plan.sample_work)
        lanes = sum(_ceil(t.samples, W) * W * w for t, w in zip(plan.terms, plan.sample_work, strict=True))
        walks = sum(term.nodes for term in plan.terms) * (W * point_work + 400)
        total = lanes + walks + CALL_WORK * len(plan.terms) + 2 * longest
        return max(nodes, MAX_NODES), max(longest, 4 * TASK_WORK), total

    return min((plan_at(cut, n, M, level_zero, point_work) for cut in range(n)), key=cost)
