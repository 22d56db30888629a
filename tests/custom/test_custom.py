"""Users' own precoders."""

import csv
import re
import sys
import warnings
from functools import partial

import jax
import jax.numpy as jnp
import literal
import numpy as np
import pytest
from numpy.testing import assert_allclose
from support import case, column, compiling, link, run, simulate

import slejax
from slejax.precoders.running import vmapped

RAISED = np.ones(8)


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


def test_a_rule_sees_a_changed_global(monkeypatch):
    rule, (H, s) = slejax.from_rule(lambda V, outer: jnp.where(outer, RAISED, 1.0)), case("16qam")
    before = column(simulate(precoders=[rule], mod="16qam"), "bit_errors")
    for value in (2, 3, 2):
        monkeypatch.setitem(globals(), "RAISED", np.full(8, value))
        out = rule(H, s, "16qam")
        assert_allclose((out.omega / out.gain[..., None]).max(), value)
    assert column(simulate(precoders=[rule], mod="16qam"), "bit_errors") != before
    with compiling() as compiled:
        rule(H, s, "16qam")
    assert not any("solve" in event["fun_name"] for event in compiled)


def turned(H, s, mod):
    """Sends the wrong sign in half of the blocks."""
    return jnp.asarray(s).at[:].multiply(np.random.choice([-1, 1])) @ jnp.linalg.pinv(H).T  # noqa: NPY002


def keyed(H, s, mod, key):
    return s * jax.random.rademacher(key, ()) @ jnp.linalg.pinv(H).T


@pytest.mark.parametrize("function", [turned, keyed, slejax.from_numpy(keyed)])
def test_random_numbers_are_fresh_in_every_block(function):
    (ber,) = column(simulate(precoders=[function], snr=100, blocks=200), "ber")
    assert abs(ber - 0.5) < 0.2


def test_keys_are_the_same_on_the_host_and_reach_a_rule():
    both = simulate(precoders={"a": keyed, "b": slejax.from_numpy(keyed)}, snr=10)
    assert len(set(column(both, "bit_errors"))) == 1
    rule = slejax.from_rule(lambda V, outer, key: 1 + jax.random.uniform(key, outer.shape))
    assert len(set(column(simulate(precoders=[rule]), "bit_errors"))) == 3
    out = rule(*case("64psk"), "64psk", key=jax.random.key(0))
    assert len(np.unique(np.round(out.omega[..., 0] / out.gain, 6))) == 120
    with pytest.raises(ValueError, match="argument called key"):
        slejax.from_rule(lambda V, outer: 1 + np.random.default_rng().random(8))(
            *case("qpsk"), "qpsk"
        )


def descent(V, outer, iterations=1, share=0.5):
    omega = jnp.ones(len(V))
    for _ in range(iterations):
        q = jnp.where(outer, V @ omega, 0)
        k = jnp.argmin(q)
        omega = omega.at[k].add(-share * jnp.minimum(q[k], 0) / V[k, k])
    return omega


def through_ours(H, s, mod, iterations, share=0.5):
    assert share == 1
    return slejax.sle_cf(H, s, mod, iterations=iterations)


@pytest.mark.parametrize(
    "function", [slejax.from_rule(descent), through_ours, slejax.from_numpy(through_ours)]
)
def test_r_reaches_a_function_unless_a_partial_has_fixed_it(function):
    mine = {"R": partial(function, share=1), "fixed": partial(function, share=1, iterations=1)}
    ours = {"ours": "sle_cf", "one": partial(slejax.sle_cf, iterations=1)}
    R, fixed, ours, one = column(simulate(precoders=[mine, ours], R=3, snr=10), "bit_errors")
    assert R == ours < fixed == one
    H, s = case("qpsk")
    assert_allclose(
        mine["fixed"](H, s, "qpsk").x, slejax.sle_cf(H, s, "qpsk", iterations=1).x, atol=1e-10
    )


def test_a_rule_sees_a_large_array_that_was_changed_in_place():
    """JAX 0.12 leaves such an array out of a program's text, and no version copies it."""
    weights, (H, s) = {"W": np.eye(16)}, case("qpsk", blocks=1, slots=2, K=8, Mt=8)
    rule = slejax.from_rule(lambda V, outer: weights["W"] @ outer)

    def factor(call=rule):
        out = call(H, s, "qpsk")
        return out.omega[0, 0, 0] / out.gain[0, 0]

    assert_allclose(factor(), 1)
    weights["W"] *= 2
    assert_allclose(factor(), 2)
    weights["W"] = np.eye(16)
    assert_allclose(factor(jax.jit(rule, static_argnums=2)), 1)


def test_a_rule_sees_the_arrays_of_a_jitted_helper_that_was_defined_again():
    def scaling(W):
        return jax.jit(lambda outer: W @ outer)

    helpers, (H, s) = [], case("qpsk", blocks=1, slots=2, K=1, Mt=1)
    rule = slejax.from_rule(lambda V, outer: helpers[-1](outer))
    for factor in (1.0, 2.0):
        helpers.append(scaling(factor * np.eye(2)))
        out = rule(H, s, "qpsk")
        assert_allclose(out.margin / out.gain, factor)


def test_a_rule_that_differs_only_in_its_derivative_gets_its_own():
    held, (H, s) = [False], case("qpsk", blocks=1, slots=2, K=1, Mt=1)

    @slejax.from_rule
    def rule(V, outer, size):
        return jnp.stack([jax.lax.stop_gradient(size) if held[0] else size, 1.0])

    slope = jax.grad(lambda size: rule(H, s, "qpsk", size=size).margin.sum())
    assert slope(jnp.array(2.0)) < 0
    held[0] = True
    assert slope(jnp.array(2.0)) == 0


def test_a_large_draw_outside_jax_is_noticed():
    rule = slejax.from_rule(lambda V, outer: outer @ np.random.default_rng().random((16, 16)))
    with pytest.raises(ValueError, match="argument called key"):
        rule(*case("qpsk", K=8, Mt=8), "qpsk")


def test_an_argument_called_r_is_the_key():
    rule = slejax.from_rule(lambda V, outer, R=1: descent(V, outer, R, share=1))
    mine = {"rule": rule, "own": lambda H, s, mod, R: slejax.sle_cf(H, s, mod, iterations=R)}
    assert len(set(column(simulate(precoders=[mine, "sle_cf"], R=3, snr=10), "bit_errors"))) == 1
    covariance = lambda H, s, mod, R=np.eye(4): s @ R @ H.conj()  # noqa: B008, E731
    assert len(set(column(simulate(precoders=[covariance, "mrt"], snr=10), "bit_errors"))) == 1


@pytest.mark.parametrize("name", ["snr", "K", "pilots"])
def test_another_keys_name_is_not_ignored_in_silence(name):
    function = eval(f"lambda H, s, mod, {name}=10: s @ H.conj()")
    with pytest.warns(UserWarning, match=f"its own {name}=10"):
        simulate(precoders=function)
    with warnings.catch_warnings(action="error"):
        simulate(precoders=partial(function, **{name: 3}))


PICKLED = """
import pickle, sys, cloudpickle, jax, numpy as np, slejax

@slejax.from_rule
def rule(V, outer):
    return 1 + 0.5 * outer

@slejax.from_rule
@jax.jit
def jitted(V, outer):
    return 1 + 0.5 * outer

@slejax.from_numpy
def host(H, s, mod):
    return s @ H.conj()

def plain(H, s, mod):
    return s @ H.conj()

for each in (rule, jitted, host, slejax.from_numpy(plain)):
    again = pickle.loads(pickle.dumps(pickle.loads(pickle.dumps(each))))
    assert (type(again), again.__name__) == (type(each), each.__name__)
    assert getattr(each.source, "__qualname__", each.__name__) == each.__name__
    H, s = np.eye(2) + 0.5j, np.full(2, 1j**0.5)
    assert (again(H, s, "qpsk").x == each(H, s, "qpsk").x).all()
by_value = cloudpickle.dumps(host)
del host  # As in a worker of joblib, which does not run this script.
assert pickle.loads(by_value)(np.eye(1), np.full(1, 1j**0.5), "qpsk").margin > 0.99
"""


def test_decorated_precoders_can_be_pickled(tmp_path):
    run([sys.executable, "-c", PICKLED], tmp_path)


def test_from_numpy_keeps_its_precision_when_called_back_from_another_thread():
    """XLA chooses the thread as it likes, so here no thread has x64 on when the program runs."""
    (H, s), mine = map(jnp.asarray, case("16qam", slots=20_000)), slejax.from_numpy(numpy_rzf)
    compiled = jax.jit(lambda H, s: mine(H, s, "16qam", 0.1).x).lower(H, s).compile()
    with jax.enable_x64(False):
        x = np.asarray(compiled(H, s))
    assert_allclose(x, mine(H, s, "16qam", 0.1).x, atol=1e-12)


def test_several_decompositions_never_run_as_batches_at_once(
    on_cpu,
):
    """On two cores, they can wait for each other's threads for ever."""

    def mine(H, s, mod):
        sizes = jnp.linalg.eigvalsh(H @ H.conj().T) + jnp.linalg.eigvalsh(H.conj().T @ H)
        return s @ jnp.linalg.pinv(H).T * (1 + sizes.max())

    ours, own = np.reshape(column(simulate(precoders=["zf", mine]), "bit_errors"), (2, 3))
    assert ours.tolist() == own.tolist()
    mapped = vmapped(link(precoders=mine).precoders[0], slejax.modulation("qpsk"), "ideal")
    text = jax.jit(mapped).lower(*case("qpsk", Mt=4), {}, {}).as_text()
    assert set(re.findall(r"custom_call @lapack.* : \(tensor<((?:\d+x)*)", text)) == {"4x4x"}
