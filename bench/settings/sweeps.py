"""`--multirun`: every combination of the values that commas, range() or choice() list."""

import fnmatch
import itertools
import re
from collections.abc import Sequence
from pathlib import Path

from hydra.core.override_parser.overrides_parser import OverridesParser
from hydra.errors import HydraException

from bench.settings import composition, values
from bench.settings.request import pair

_SWEEP = re.compile(r"(range|choice|sort|shuffle)\(.*\)")
_GLOB = re.compile(r"glob\(([^,()]*)\)")
_MOST_JOBS = 10_000


def _options(key: str, text: str, folders: Sequence[Path]) -> list[str]:
    if (pattern := _GLOB.fullmatch(text)) and key in (*composition.GROUPS, "equation"):
        return fnmatch.filter(composition.choices(key, folders), pattern[1])
    if _SWEEP.fullmatch(text):
        try:
            sweep = OverridesParser.create().parse_override(f"key={text}").sweep_string_iterator()
            return list(itertools.islice(sweep, _MOST_JOBS + 1))
        except HydraException:
            raise ValueError(f"cannot read {key}={text}. Write range(1,4), choice(a,b) or a,b") from None
    return values.split(text) or [text]


def expand(arguments: Sequence[str], folders: Sequence[Path]) -> list[list[str]]:
    """Return the arguments of each job. The last key varies fastest, as in Hydra."""
    axes = []
    for key, text in map(pair, arguments):
        if not (options := _options(key, text, folders)):
            raise ValueError(f"{key}={text} lists no value")
        axes.append([f"{key}={option}" for option in options])
    jobs = [list(job) for job in itertools.islice(itertools.product(*axes), _MOST_JOBS + 1)]
    if len(jobs) > _MOST_JOBS:
        raise ValueError(f"--multirun takes up to {_MOST_JOBS:,} combinations")
    return jobs
