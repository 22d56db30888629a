"""Users' own precoders."""

import csv

import jax
import jax.numpy as jnp
import literal
import numpy as np
import pytest
from numpy.testing import assert_allclose
from support import case, column, simulate

import slejax


@slejax.from_rule
def sub_rule(V, outer):
    return jnp.where(outer, jnp.maximum((jnp.diag(V) - V.sum(1)) / (2 * jnp.diag(V)), 1), 1)


def jax_zf(H, s, mod):
    return s @ jnp.linalg.pinv(H).T


def numpy_rzf(H, s, mod, noise_var):
    return s @ (H.conj().T @ literal.gram_inverse(H, len(H) * noise_var)).T


def test_every_form_matches_the_built_in_twin():
    twins = {"sle_sub": sub_rule, "zf": jax_zf, "rzf": numpy_rzf}
    mine = {f"my {name}": function for name, function in twins.items()}
    results = simulate(mod="16qam", precoders=[*twins, mine])
    for name in twins:
        assert column(results, "bit_errors", precoder=name) == column(
            results, "bit_errors", precoder=f"my {name}"
        )


def test_decorated_functions_are_precoders():
    H, s = case("16qam")
    assert_allclose(sub_rule(H, s, "16qam").x, slejax.sle_sub(H, s, "16qam").x, atol=1e-12)
    wanted, mine = slejax.rzf(H, s, "16qam", 0.1), slejax.from_numpy(numpy_rzf)
    for out in (mine(H, s, "16qam", 0.1), jax.jit(lambda H, s: mine(H, s, "16qam", 0.1))(H, s)):
        for field in ("x", "omega", "gain"):
            assert_allclose(getattr(out, field), getattr(wanted, field), atol=1e-11)


def test_a_rule_sees_the_papers_v_and_may_not_move_inner_parts():
    H, s = case("16qam")
    out = slejax.from_rule(lambda V, outer: 1 + jnp.abs(V[0]))(7 * H, s, "16qam")
    V = literal.coupling(7 * H[1], s[1, 2], "16qam").real
    assert_allclose(out.omega[1, 2] / out.gain[1, 2], 1 + np.abs(V[0]))
    assert (out.status == slejax.Status.INACCURATE).mean() > 0.9


def louder(H, s, mod):
    out = slejax.zf(H, s, mod)
    return out._replace(x=1.01 * out.x)


@pytest.mark.parametrize(
    "function, message",
    [
        (louder, "power 1.0201"),
        (lambda H, s, mod: s.T, r"shape \(200, 4\)"),
        (lambda H, s, mod: s.at[7, 0].set(jnp.nan), "not finite"),
        (lambda H, s, mod: np.asarray(s) * np.nan, "not finite"),
        (lambda H, s, mod: 0 * s, "zero power"),
        (lambda H, s, mod: None, "NoneType"),
        (lambda V, outer: V[0], "from_rule"),
        (slejax.from_rule(lambda V, outer: V), "real factors of shape"),
        (slejax.from_rule(lambda V, outer: np.ones(8) * float(V[0, 0])), "cannot trace"),
    ],
)
def test_a_bug_cannot_pass_for_a_gain(function, message):
    with pytest.raises(ValueError, match=message):
        simulate(precoders=[function])


def test_names_stay_plain_text(tmp_path):
    names = ["=1+1", r"$\bad{$", "_hidden", "<b>"]
    results = simulate(precoders=dict.fromkeys(names, "zf"), out=tmp_path)
    with (tmp_path / "results.csv").open() as file:
        assert list(dict.fromkeys(row["precoder"] for row in csv.DictReader(file))) == [
            "'=1+1",
            *names[1:],
        ]
    shown = [
        text.get_text().replace(r"\$", "$") for text in results.plot().get_legend().get_texts()
    ]
    assert shown == names and "<b>" not in results._repr_html_()
