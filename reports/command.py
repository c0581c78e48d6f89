"""Tables and figures again from stored runs, without solving anything.

usage: picard-bench report [store=results/runs.sqlite] [output=reports]
                           [check=false] [raw=false] [targets=[1e-2,1e-3]]
   or: python -m reports, with the same keys

  store    a store, or an exported runs.csv
  output   the folder for the report
  check    exit with 1 if a verdict is "disagree" or "unfinished"
  raw      also export the runs, as runs.csv and grids.json
  targets  the leaderboard's true errors, in place of those that the suite ran with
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
    from reports.leaderboard.targets import checked

    options = {"store": DEFAULT_PATH, "output": "reports", "check": "false", "raw": "false", "targets": ""}
    for argument in arguments:
        key, _, value = argument.partition("=")
        if not value:
            raise ValueError(f"expected key=value, got {argument!r}")
        options[one_of("key", key, options)] = value
    check, raw = (one_of(key, options[key].lower(), ("true", "false")) == "true" for key in ("check", "raw"))
    targets = checked("targets", options["targets"].strip("[]").split(",")) if options["targets"] else None
    store, output = (Path(options[key]).expanduser() for key in ("store", "output"))
    passed = publish(store, output, raw=raw, targets=targets)
    return DISAGREED if check and not passed else 0
