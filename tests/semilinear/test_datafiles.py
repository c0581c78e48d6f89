"""Vectors and matrices from files, as spreadsheets and scripts save them."""

import io
import itertools
import pickle

import numpy as np
import pandas as pd
import pytest

from semilinear import Equation, EquationError, load
from semilinear.files import own_dimension

MATRIX = np.array([[1, 0.5, -0.25], [0.5, 1, 0.125], [-0.25, 0.125, 1]])
PLAIN = "1,0.5,-0.25\n0.5,1,0.125\n-0.25,0.125,1\n"
LABELLED = ",A,B,C\nA,1,0.5,-0.25\nB,0.5,1,0.125\nC,-0.25,0.125,1\n"
VECTOR = [100, 0.25, 1500.5]


def german(text):
    return text.replace(",", ";").replace(".", ",")


def saved(array, **options):
    np.save(buffer := io.BytesIO(), array, **options)
    return buffer.getvalue()


def read(tmp_path, line, content):
    name = "data.npy" if content[:1] == b"\x93" else "data.csv"
    (tmp_path / name).write_bytes(content if isinstance(content, bytes) else content.encode())
    (tmp_path / "pde.yaml").write_text("f: 0\ng: sum(x)\nT: 1\nsigma: 1\n" + line.format(name))
    return load(tmp_path / "pde.yaml")


@pytest.mark.parametrize(
    "content",
    [
        PLAIN,
        LABELLED,
        saved(MATRIX),
        saved(np.asfortranarray(MATRIX, ">f4")),
        *(LABELLED.replace("A", "Ä").encode(code) for code in ("utf-8-sig", "utf-16", "cp1252")),
        PLAIN.encode("utf-8-sig"),
        german(PLAIN),
        "sep=;\r\n" + german(LABELLED).replace("\n", "\r\n"),
        "Korrelationen, Stand 2024;;;\n;;;\n" + german(LABELLED) + ";;;\nQuelle: eigene\n",
        "Correlations\n\n" + PLAIN.replace("\n", ",,\n\n"),
        "A,B,C\n" + PLAIN.replace("-0.25", "(0.25)").replace("1,", "\uff11,"),
        "Asset" + LABELLED,
        LABELLED.replace(",", "\t").replace(".", ","),
        LABELLED.replace("A", "7203").replace("B", "6758").replace("C", "9984"),
        "# from np.savetxt\n" + PLAIN.replace(",", "  "),
        PLAIN.replace(",", ", ").replace("-", "\u2212"),
        '"1","0,5","-0,25"\n"0,5","1","0,125"\n"-0,25","0,125","1"\n',
        "100%,50%,-25%\n50%,100%,12.5%\n-25%,12.5%,100%\n",
        pd.DataFrame(MATRIX).to_csv(),
        pd.DataFrame(MATRIX).to_csv(index=False),
        pd.DataFrame(MATRIX).to_csv(header=False),
    ],
    ids=itertools.count(),
)
def test_matrix(tmp_path, content):
    assert read(tmp_path, "correlation: {}", content).correlation.tolist() == MATRIX.tolist()


@pytest.mark.parametrize(
    "content",
    [
        "100\n0.25\n1500.5\n",
        "100,0.25,1500.5",
        "100;0,25;1.500,5",
        "Spot\n100\n0,25\n1500,5\n",
        "100,0\n0,25\n1500,5\n",
        'Asset,Spot\nA,100\nB,0.25\nC,"1,500.50"\n',
        "Asset;Spot;Währung\nA;100;EUR\nB;0,25;EUR\nC;1 500,5;EUR\n",
        "id,spot\n1,100\n2,0.25\n3,1500.5\n",
        ",A,B,C\nSpot,100,0.25,1500.5\n",
        pd.Series(VECTOR).to_csv(),
        pd.Series(VECTOR, name="spot").to_csv(),
        pd.Series(VECTOR, index=list("ABC")).to_csv(),
        saved(np.array([VECTOR])),
    ],
    ids=itertools.count(),
)
def test_vector(tmp_path, content):
    assert read(tmp_path, "xi: {}", content).xi.tolist() == VECTOR
    assert read(tmp_path, "d: 3\nparams:\n  w: {}", content).params == {"w": VECTOR}


@pytest.mark.parametrize(
    ("content", "message"),
    [
        (PLAIN.replace("0.125,1", "n/a,1"), "line 3: column 2 holds 'n/a'"),
        ("1\n0.5,1\n-0.25,0.125,1\n", "line 1: column 2 is empty"),
        ("1.5\n2.5\n#DIV/0!\n", "line 3: column 1 holds '#DIV/0!'"),
        ("nan\n1.5\n2.5\n", "line 1: column 1 holds 'nan'"),
        ("1.5,2.5,NA", "column 3 holds 'NA'"),
        ("A,1.5\nB,2.5\nC,\n", "line 3: column 2 is empty"),
        ("A,0.5\nB,0.5\nTotal,1\n", "remove 'Total'"),
        ("1;0,5\n0.5;1,0\n", "holds '0.5'"),
        ("100,5\n90,5\n", "one number with a decimal comma, or two"),
        ('"1,500"\n"2,500"\n', "decimals or thousands"),
        (LABELLED.replace(",A,B,C", ",B,A,C"), "different orders"),
        ("B,A\n0.5,1,A\n1,0.5,B\n", "different orders"),
        (LABELLED.replace("A,1,", "A,,"), "line 2: column 2 is empty"),
        ("about 1.5\n2.5\n", "holds 'about 1.5'"),
        ("Asset,Spot\nA,\nB,2.5\nC,1.5\n", "line 2: column 2 is empty"),
        ("Asset,Spot\nA,inf\nB,2.5\nC,1.5\n", "line 2: column 2 holds 'inf'"),
        ("only words\n", "holds no numbers"),
        (b"PK\3\4...", "save it as CSV"),
        (saved(np.array([{}]), allow_pickle=True), "not an array of numbers"),
        (saved(MATRIX)[:-9], "not an array of numbers"),
        (saved(np.array([1, np.nan])), r"\[1\] is not finite"),
        (saved(MATRIX + 0j), "real numbers"),
    ],
    ids=itertools.count(),
)
def test_unclear_file_gets_its_name_and_place(tmp_path, content, message):
    with pytest.raises(EquationError, match=f"pde.yaml, line 5: xi: .*data.*{message}"):
        read(tmp_path, "xi: {}", content)


def test_equation_keeps_the_numbers(tmp_path, monkeypatch):
    equation = read(tmp_path, "correlation: {}", PLAIN)
    assert own_dimension(tmp_path / "pde.yaml") == 3
    (tmp_path / "here").mkdir()
    monkeypatch.chdir(tmp_path / "here")
    (tmp_path / "data.csv").rename("other.csv")
    assert pickle.loads(pickle.dumps(equation)).fields["correlation"] == MATRIX.tolist()
    assert load(tmp_path / "pde.yaml", correlation="other.csv") == equation
    assert Equation(name="pde", f=0, g="sum(x)", T=1, sigma=1, correlation="other.csv") == equation
    with pytest.raises(EquationError, match="line 5: correlation: .*data.csv: cannot be read"):
        load(tmp_path / "pde.yaml")


def test_override_may_replace_the_formula_that_used_a_table(tmp_path):
    lines = (
        "d: 2\nmu: interp(t, curve[:, 0], curve[:, 1]) + sum(other)\nparams: {{curve: {}, other: [0, 0, 0]}}"
    )
    equation = read(tmp_path, lines, "t,rate\n0,0.5\n1,1.5\n2,0.5\n")
    assert equation.functions(np).mu(0.25, [0, 0]).tolist() == [0.75, 0.75]
    assert list(load(tmp_path / "pde.yaml", mu=0).params) == ["curve"]
