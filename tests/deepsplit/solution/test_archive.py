"""The files of deepsplit.fit."""

import json

import numpy as np
import pytest
from scipy.stats import norm

import deepsplit
from tests.deepsplit.solution.support import SPOTS, black_scholes, relative_error
from tests.support import ROOT

FIRST, SECOND, NETWORKS = (
    ROOT / "tests" / "fixtures" / f"fit_format_{name}.npz" for name in ("1", "2", "2_networks")
)


def test_a_file_of_format_1_gives_the_values_that_it_gave(tmp_path):
    u = deepsplit.load(FIRST)
    assert relative_error(u(SPOTS), black_scholes(SPOTS)) < 0.01
    assert u([[90], [100], [110]])[:, 0] == pytest.approx([5.110489, 10.46367, 17.6594], rel=1e-5)
    u.save(tmp_path / "again.npz")
    assert np.all(deepsplit.load(tmp_path / "again.npz")(SPOTS) == u(SPOTS))


def test_a_file_of_format_1_says_that_it_holds_the_start_alone():
    u = deepsplit.load(FIRST)
    assert "u(0, ·) alone" in repr(u)
    with pytest.raises(ValueError, match="holds t = 0 alone"):
        u([[100]], t=0.5)


def test_a_file_of_format_2_opens():
    """It holds a call that pays a coupon of 1 at t = 0.5."""
    u = deepsplit.load(SECOND)
    assert relative_error(u(SPOTS, t=0.3), black_scholes(SPOTS, 0.7) + np.exp(-0.01)) < 0.01
    assert relative_error(u(SPOTS, t=0.7), black_scholes(SPOTS, 0.3)) < 0.01
    with pytest.warns(RuntimeWarning, match="outside"):
        u([[1000]], t=0.3)


def test_a_file_of_format_2_with_networks_opens():
    """It holds the chance that Brownian motion stays above 0."""
    x = np.linspace(0, 2, 21)[:, None]
    assert relative_error(deepsplit.load(NETWORKS)(x, t=0.5), 2 * norm.cdf(x / 0.5**0.5) - 1) < 0.01


def with_header(arrays, **changes):
    header = json.loads(bytes(arrays["header"])) | changes
    return arrays | {"header": np.frombuffer(json.dumps(header).encode(), np.uint8)}


def without(arrays, start):
    return {name: part for name, part in arrays.items() if not name.startswith(start)}


@pytest.mark.parametrize(("path", "name"), [(FIRST, "weights"), (SECOND, "2.weights")])
@pytest.mark.parametrize(
    ("change", "message"),
    [
        (lambda arrays, name: arrays | {name: np.array([print], object)}, "allow_pickle"),
        (lambda arrays, name: arrays | {name: 2 * arrays[name]}, "does not give the values"),
        (lambda arrays, name: arrays | {name: arrays[name][1:]}, "cannot be read"),
        (lambda arrays, name: without(arrays, name), "has no 'weights'"),
        (lambda arrays, name: without(arrays, "header"), "has no 'header'"),
        (lambda arrays, name: with_header(arrays, format=3), "format 3"),
    ],
)
def test_a_changed_file_is_refused(tmp_path, path, name, change, message):
    np.savez(tmp_path / "u.npz", **change(dict(np.load(path)), name))
    with pytest.raises(ValueError, match=message):
        deepsplit.load(tmp_path / "u.npz")


def test_a_missing_time_is_named(tmp_path):
    np.savez(tmp_path / "u.npz", **without(dict(np.load(SECOND)), "0."))
    with pytest.raises(ValueError, match="no fit for t = 0"):
        deepsplit.load(tmp_path / "u.npz")


def test_a_cut_file_is_refused(tmp_path):
    (tmp_path / "u.npz").write_bytes(SECOND.read_bytes()[:5000])
    with pytest.raises(ValueError, match="u.npz: cannot be read.*cut short"):
        deepsplit.load(tmp_path / "u.npz")


def test_a_file_that_was_copied_as_text_is_refused(tmp_path):
    (tmp_path / "u.npz").write_bytes(SECOND.read_bytes().replace(b"\n", b"\r\n"))
    with pytest.raises(ValueError, match="it is damaged"):
        deepsplit.load(tmp_path / "u.npz")
