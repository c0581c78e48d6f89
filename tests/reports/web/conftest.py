"""An experiment whose names are full of markup, and whose methods fail in several ways."""

import csv
import json

import pytest

from tests.support.commands import succeed

NAME = "</script><img src=x onerror=window.ran=1> {{7*7}} $x$ é"
METHOD = "<b>'m'</b> &lt; %{x} \"</div>"
SOURCE = "<a href=x>a book</a><!--"
EQUATION = {
    "name": NAME,
    "d": 2,
    "f": "where(u<b, -u, 0) * (x[0]<b)",
    "g": "cos(x[0]) / sqrt(1 + sum(x^2))",
    "sigma": 1,
    "T": 1,
    "params": {"b": 3},
    "reference": [{"d": 2, "value": 1, "uncertainty": 1e-6, "source": SOURCE}],
}
RUNS = [
    (METHOD, "<i>low</i>", 1.1, 9),
    (METHOD, "high", 1.002, 100),
    ("plain", "1", 1.03, 10),
    ("plain", "2", "nan", 20),
    ("explodes", "1", -5e10, 0.5),
]


@pytest.fixture(scope="package")
def folder(tmp_path_factory):
    folder = tmp_path_factory.mktemp("page")
    (folder / "odd.yaml").write_text(json.dumps(EQUATION))
    with (folder / "runs.csv").open("w", newline="", encoding="utf-8") as file:
        header = "equation", "d", "method", "effort", "value", "seconds"
        csv.writer(file).writerows([header, *((NAME, 2, *run) for run in RUNS)])
    with pytest.MonkeyPatch.context() as patch:
        patch.setattr("reports.build._figures", lambda page: {})
        succeed(folder, "equation_file=odd.yaml", "methods=[exact]", "results=runs.csv")
    return folder
