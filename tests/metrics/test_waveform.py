"""The metrics that we ship, against their formulas."""

import literal
import numpy as np
import pytest
from numpy.testing import assert_allclose

import slejax

X = literal.rayleigh(np.random.default_rng(0), 3, 20, 8)


def test_papr():
    assert slejax.papr(None, None, np.array([[1, 1j], [-1, 3]])) == pytest.approx(9 / 3)


def test_a_pattern_is_what_a_user_at_that_angle_receives():
    angles = np.array([-50, 0, 30])
    rows = np.exp(1j * np.pi * np.outer(np.sin(np.deg2rad(angles)), np.arange(8)))
    assert_allclose(slejax.steering_vector(angles, 8), rows, atol=1e-12)
    assert_allclose(slejax.beampattern(X, angles), (abs(X @ rows.T) ** 2).mean(1))
    assert slejax.beampattern(rows[2:].conj()).argmax() - 90 == 30


def test_the_error_is_that_of_the_best_scale():
    wanted, pattern = np.arange(37) % 5 == 0, slejax.beampattern(X[0], np.arange(-90, 91, 5))
    least = np.linalg.lstsq(1.0 * wanted[:, None], pattern)[1] / 37
    assert_allclose(slejax.beampattern_error(None, None, X[0], wanted=wanted), least[0])
    assert_allclose(slejax.beampattern_error(None, None, X), np.var(slejax.beampattern(X), 1))


@pytest.mark.parametrize(
    "keys, words",
    [
        ({"wanted": [0, -3, -20]}, "not in dB"),
        ({"wanted": [1, 0], "angles_deg": [0, 1, 2]}, "each of the 3 angles"),
        ({"angles_deg": 30}, "list of angles"),
    ],
)
def test_refusals(keys, words):
    with pytest.raises(ValueError, match=words):
        slejax.beampattern_error(None, None, X, **keys)


@pytest.mark.parametrize("polar", [False, True])
def test_the_plot_has_the_mean_pattern_in_db(polar):
    ax = slejax.plot_beampattern({"a $b$": X, "_c": X[0]}, wanted=np.ones(19), polar=polar)
    angles, patterns = np.arange(-90, 91, 10), slejax.beampattern(X, np.arange(-90, 91, 10))
    assert_allclose(ax.lines[0].get_xdata(), np.deg2rad(angles) if polar else angles)
    wanted = patterns.mean(0), patterns[0], np.full(19, patterns.mean())
    assert_allclose([line.get_ydata() for line in ax.lines], 10 * np.log10(wanted))
    assert [text.get_text() for text in ax.get_legend().texts] == [r"a \$b\$", "_c", "Wanted"]
