"""The command line and experiment files are read as they were meant."""

import pytest
import yaml

from bench.settings import request, sweeps
from bench.settings.schema import KEYS
from semilinear import files
from tests.support.commands import succeed


@pytest.mark.parametrize(
    ("text", "value"),
    [
        *(
            (formula, formula)
            for formula in ("- u", "- - u", "--- u", "-u", "? u", "&a u", "*u", "| u", "u: 1")
        ),
        ("- 1", "- 1"),
        ("[- u[0], max(u[1], 0)]", ["- u[0]", "max(u[1], 0)"]),
        ("[[1, - 2], ['3', 010]]", [[1, "- 2"], ["3", 10]]),
        ("[1, 2] * x", "[1, 2] * x"),
        ("'- u'", "- u"),
        ("1e-3", 0.001),
        ("null", None),
        ("{K: 1}", {"K": 1}),
    ],
)
def test_formula_stays_as_it_is_typed(text, value):
    overrides = request.read([f"equation.f={text}", f"equation.params.a={text}"]).overrides
    assert overrides == {"f": value, "params": {"a": value}}


@pytest.mark.parametrize("text", ["[0,5, 1,5]", "[1,,2]", "[1,(2]", "- u[0]\n- u[1]"])
def test_doubtful_list_is_refused(text):
    with pytest.raises(ValueError, match="equation.f"):
        request.read([f"equation.f={text}"])


def test_keys_take_any_text(tmp_path, monkeypatch):
    monkeypatch.setenv("HOME", str(tmp_path))
    arguments = [
        "name=müller & co, (1)",
        "tol=1e-2",
        "xi=[sqrt(2),[1,max(2,3)]]",
        "d=010",
        "equation.name=007",
    ]
    asked = request.read([*arguments, "equation_file=~/é.yaml", "output=${a}", "merge=['a,b', c d]"])
    config = asked.config
    assert (config.name, config.xi, config.d) == ("müller & co, (1)", ["sqrt(2)", [1, "max(2,3)"]], 10)
    assert (config.output, config.merge) == ("${a}", ["a,b", "c d"])
    assert (asked.sources, asked.overrides) == ([str(tmp_path / "é.yaml")], {"name": "007"})


def test_help_has_every_key_with_a_default_that_can_be_typed(tmp_path):
    text = succeed(tmp_path, "--help")
    terms = {line.split("=")[0].strip(): line.split()[0] for line in text.splitlines() if "=" in line}
    assert all(key.help.split()[0] in text for key in KEYS.values())
    config = request.read([terms[name] for name in KEYS]).config
    assert config == type(config)()


def test_version_and_catalogue(tmp_path):
    assert succeed(tmp_path, "--version").startswith("picard-bench 0.")
    for option in "--list", "--help":
        text = succeed(tmp_path, option)
        assert all(name in text for name in files.shipped()) and "f = u - u**3" in text


def own(tmp_path, data, name="mine.yaml"):
    folder = tmp_path / "my configs (é)"
    (folder / "experiment").mkdir(parents=True, exist_ok=True)
    (folder / "experiment" / name).write_bytes(data)
    return request.read(["experiment=mine"], [folder]).config


BODY = """defaults:
  - override /ds: none
name: no
dimensions: [010]
d: [010]
seed: 017
output: 1.10
check: yes
"""


@pytest.mark.parametrize(
    "data",
    [
        f"# @package _global_\n{BODY}".encode(),
        f"# @package _global_\n{BODY}".encode("utf-8-sig"),
        f"# Müller's\n# @author someone else\n\n# @package _global_\n---\n{BODY}".encode("cp1252"),
        BODY.replace("\n", "\r\n").encode("utf-16"),
    ],
)
def test_experiment_file_as_people_save_it(tmp_path, data):
    config = own(tmp_path, data)
    assert (config.name, config.dimensions, config.d, config.seed) == ("no", [10], [10], 17)
    assert (config.output, config.check, config.ds.preset) == ("1.10", True, None)


def test_experiment_file_keeps_hydras_features(tmp_path):
    text = b"defaults: [paper]\nruns: ${n_max}\ntol: 1e-2\nxi: [max(1, 2), 3]"
    config = own(tmp_path, text, "mine.yml")
    assert (config.runs, config.ds.preset, config.tol, config.xi) == (8, "accurate", 0.01, ["max(1, 2)", 3])


@pytest.mark.parametrize(
    ("text", "message"),
    [
        (b"runs: 1\nruns: 2", "line 2.*runs is given twice"),
        (b"name: m\xfcller", "UTF-8"),
        (b"seed: 1:30", "seed"),
        (b"nmax: 3", "nmax"),
        (b"- 1", "key: value"),
        (b"name: !!python/object/apply:os.getcwd []", "not valid YAML"),
    ],
)
def test_bad_experiment_file_is_named(tmp_path, text, message):
    with pytest.raises(ValueError, match=message):
        own(tmp_path, text)


def test_cfg_job_prints_settings_that_serve_as_an_experiment(tmp_path):
    arguments = ["experiment=paper", "equation=ridge", "name=no", "mlp.steps=8"]
    text = succeed(tmp_path, *arguments, "--cfg", "job")
    assert not list(tmp_path.iterdir()) and yaml.safe_load(text)["n_max"] == 8
    assert own(tmp_path, text.encode()) == request.read([*arguments, "equations=[ridge]"]).config
    assert yaml.safe_load(succeed(tmp_path, "equation.f=- u", "--cfg=job"))["equation"] == {"f": "- u"}


def test_sweep_splits_at_the_commas_outside_brackets():
    jobs = sweeps.expand(["d=[1,2],3", "equation.f=max(u,0),- u", "ds=glob(f*)", "seed=range(1)"], [])
    assert jobs == [
        [f"d={d}", f"equation.f={f}", "ds=fast", "seed=0"]
        for d in ("[1,2]", "3")
        for f in ("max(u,0)", "- u")
    ]


@pytest.mark.parametrize(
    ("argument", "message"),
    [
        ("ds.steps=[4,8]", "ds.steps must be one whole number, got [4,8]"),
        ("tol=tight", "tol must be one number, got tight"),
        ("check=maybe", "check must be true or false, got maybe"),
        ("dimensions=[1,a]", "dimensions[1] must be one whole number, got a"),
    ],
)
def test_value_of_the_wrong_type_is_named(tmp_path, argument, message):
    with pytest.raises(ValueError) as error:
        request.read([argument])
    assert str(error.value) == f"cannot read the settings: {message}"
