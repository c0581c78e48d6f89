"""`python -m reports`."""

import os
import signal
import sys
from collections.abc import Sequence
from pathlib import Path

from reports import exits


def main(arguments: Sequence[str]) -> int:
    exits.tolerate_any_encoding()
    try:
        from reports.command import report

        return report(arguments)
    except KeyboardInterrupt:
        return 128 + signal.SIGINT
    except Exception as error:
        return exits.fail(error)


if __name__ == "__main__":
    # Python has put the current folder first, where a file of the user's would hide a library.
    if sys.path[0] == os.getcwd() != str(Path(__file__).resolve().parent.parent):
        del sys.path[0]
    sys.exit(main(sys.argv[1:]))
