"""The gain that QAM receivers get from the size of a user's x."""

import functools
import warnings

import jax.numpy as jnp
import numpy as np
import pytest
from numpy.testing import assert_allclose
from support import case, column, job, simulate

import slejax

pytestmark = pytest.mark.filterwarnings("error:.*symbols arrive")


def rzf_matrix(H, noise_var):
    return np.linalg.solve(H @ H.conj().T + len(H) * noise_var * np.eye(len(H)), H).conj()


def unit_matrix(H, s, mod, noise_var=0):
    W = rzf_matrix(np.asarray(H), noise_var)
    return s @ W / np.linalg.norm(W)


@pytest.mark.parametrize(
    "twin, function",
    [
        ("zf", lambda H, s, mod: slejax.zf(H, s, mod).x),
        ("ci_opt", lambda H, s, mod: slejax.ci_opt(H, s, mod, power=3).x),
        ("zf", lambda H, s, mod: unit_matrix(H, s, mod)),
        ("zf", lambda H, s, mod: 1.03 * np.asarray(s) @ rzf_matrix(H, 0)),
        ("rzf", lambda H, s, mod, noise_var: np.asarray(s) @ rzf_matrix(H, noise_var)),
    ],
)
def test_any_size_of_x_gives_the_curve_of_its_method(twin, function):
    errors = column(simulate(mod="16qam", precoders=[twin, function]), "bit_errors")
    assert errors[:3] == errors[3:]


def test_a_normalised_x_that_misses_the_symbols_is_refused_where_its_size_matters():
    with pytest.raises(ValueError, match="Return x before it is normalised"):
        simulate(mod="16qam", precoders=unit_matrix)
    errors = column(simulate(precoders=["rzf", unit_matrix]), "bit_errors")
    assert errors[:3] == errors[3:]


def backed_off(H, s, mod):
    out = slejax.zf(H, s, mod)
    return out._replace(x=0.9 * out.x)


@pytest.mark.parametrize(
    "function, message", [(lambda H, s, mod: s @ H.conj(), "Signal"), (backed_off, "0.9 .* gain")]
)
def test_symbols_that_arrive_at_the_wrong_size_get_a_warning(function, message):
    with pytest.warns(UserWarning, match=message):
        simulate(mod="16qam", precoders=function)


@pytest.mark.filterwarnings("ignore:.*flatters")
def test_a_rule_that_moves_inner_parts_meets_no_target():
    cheat = slejax.from_rule(lambda V, outer: 1 + jnp.maximum(-0.5 * V.sum(1) / jnp.diag(V), 0))
    H, s = case("16qam")
    out, best = (slejax.min_power(H, s, "16qam", 10, precoder=p) for p in (cheat, slejax.ci_opt))
    met = np.asarray(out.status != slejax.Status.INFEASIBLE)
    power, least = (np.linalg.norm(each.x, axis=-1)[met] for each in (out, best))
    assert 0 < met.mean() < 0.5 and (power > least * (1 - 1e-6)).all()
    inner = ~np.asarray(slejax.modulation("16qam").split(s)[1])
    assert_allclose(out.omega[met[..., None] & inner], 10**0.5, rtol=1e-5)
    study = slejax.simulate_power(K=4, mod="16qam", blocks=40, precoders=cheat, progress=False)
    assert all(row["feasible"] < 0.5 and row["doubtful"] for row in study.rows)


def test_one_user_keeps_the_gain_that_a_ridge_shrinks():
    function = lambda H, s, mod: np.asarray(s) @ rzf_matrix(H, 0.3)  # noqa: E731
    twin = functools.partial(slejax.rzf, noise_var=0.3)
    with pytest.warns(UserWarning, match="symbols arrive off"):
        errors = column(simulate(K=1, Mt=2, mod="16qam", precoders=[twin, function]), "bit_errors")
    assert errors[:3] == errors[3:]


def test_one_gain_a_block_says_that_it_cannot_serve_a_normalised_x():
    with pytest.warns(UserWarning, match="rescale=block moves none"):
        simulate(rescale="block", precoders=lambda H, s, mod: slejax.zf(H, s, mod).x)
    with warnings.catch_warnings(action="error"):
        job(rescale="block", precoders=unit_matrix)
