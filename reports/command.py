"""Tables and figures again from stored runs, without solving anything.

usage: picard-bench report [store=results/runs.sqlite] [output=reports]
                           [check=false] [raw=false]
   or: python -m reports, with the same keys

  store   a store, or an exported runs.csv
  output  the folder for the report
  check   exit with 1 if a verdict is "disagree" or "unfinished"
  raw     also export the runs, as runs.csv and grids.json
"""

from collections.abc import Sequence
from pathlib import Path

from reports.exits import DISAGREED
from reports.store.database import DEFAULT_PATH
from semilinear.errors import one_of


def report(arguments: Sequence[str]) -> int:
    if {"-h", "--help"} & set(arguments):
        print(__doc__)
        return 0
    from reports.build import publish  # pandas takes a while to import

    options = {"store": DEFAULT_PATH, "output": "reports", "check": "false", "raw": "false"}
    for argument in arguments:
        key, _, value = argument.partition("=")
        if not value:
            raise ValueError(f"expected key=value, got {argument!r}")
        options[one_of("key", key, options)] = value
    check, raw = (one_of(key, options[key].lower(), ("true", "false")) == "true" for key in ("check", "raw"))
    passed = publish(Path(options["store"]).expanduser(), Path(options["output"]).expanduser(), raw=raw)
    return DISAGREED if check and not passed else 0
