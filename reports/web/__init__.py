"""A report as one web page, which needs no network. The template escapes every string."""

import re
from collections.abc import Sequence
from importlib import resources
from pathlib import Path

import jinja2
from markupsafe import Markup, escape

from reports.leaderboard.page import Leaderboard
from reports.render.formats import printable
from reports.render.page import Page
from reports.web.outline import sections

_SIGNATURE = b'<meta name="generator" content="picard-bench">'
_NUMBER = r"[-+<>]?\d[\d.]{0,20}(?:e[-+]?\d{1,3})?%?"
_QUANTITY = re.compile(rf"((?<!\w)(?:\w{{1,8}} ?= ?)?{_NUMBER}(?: ± {_NUMBER}| s\b)?)")
"""Such as 3e-02, d = 100, 57.30 ± 0.06 and 2.1 s."""


def _prose(text: str) -> Markup:
    """Escaped text, in which no line breaks within a number."""
    pieces = _QUANTITY.split(printable(text))
    kept_whole = Markup('<span class="quantity">{}</span>')
    return Markup().join(kept_whole.format(p) if place % 2 else escape(p) for place, p in enumerate(pieces))


def is_foreign(path: Path) -> bool:
    """Whether something other than a report's page is there."""
    try:
        with path.open("rb") as file:
            return _SIGNATURE not in file.read(1000)
    except (FileNotFoundError, NotADirectoryError):
        return False
    except OSError:
        return True


def index(pages: Sequence[Page], board: Leaderboard | None) -> str:
    loader = jinja2.PackageLoader(__name__, ".")
    environment = jinja2.Environment(loader=loader, autoescape=True, trim_blocks=True, lstrip_blocks=True)
    environment.filters |= {"printable": printable, "prose": _prose}
    # Importing plotly's figure classes would take longer than all the rest.
    library = (resources.files("plotly") / "package_data" / "plotly.min.js").read_text(encoding="utf-8")
    return environment.get_template("page.jinja").render(sections=sections(pages, board), library=library)
