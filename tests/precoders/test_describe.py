"""A partial of a precoder needs and promises what the precoder does."""

from functools import partial

import pytest
from support import ALL, COSTLY, column, random_weights, simulate, weighted

import slejax


@pytest.mark.parametrize("name", [*ALL, *COSTLY])
def test_a_partial_counts_what_the_built_in_does(name):
    both = {"ours": name, "partial": partial(getattr(slejax, name), power=1.0)}
    weights = random_weights(name, "qpsk") if "net" in name else None
    results = simulate(precoders=both, Mt=5, snr=5, blocks=4, slots=30, weights=weights)
    ours, other = column(results, "bit_errors")
    assert ours == other > 0


@pytest.mark.parametrize("function", [slejax.zf, slejax.ci_blp])
def test_a_partial_cannot_raise_its_power(function):
    with pytest.raises(ValueError, match="with power 2, above the limit"):
        simulate(precoders=partial(function, power=2.0), Mt=5, blocks=4, slots=30)


def test_what_it_needs_is_checked_before_any_work():
    rule = slejax.from_rule(lambda V, outer, size=1: size + 0 * V[0])
    for function in partial(slejax.sle_cf, iterations=2), partial(rule, size=1):
        with pytest.raises(ValueError, match="K=4 > Mt=3"):
            simulate(precoders=function, Mt=3)
        short = weighted(precoders=function, estimator="importance", blocks=2000)
        assert short.rows[0]["slots"] == 16  # Each slot is known to stand alone.
    with pytest.raises(ValueError, match="ci_blp takes up to 64 slots"):
        simulate(precoders=partial(slejax.ci_blp))


def test_a_network_with_its_own_weights_is_not_trained(tmp_path):
    params = random_weights("sle_net", "qpsk")
    simulate(precoders=partial(slejax.sle_net, params=params), out=tmp_path / "a")
    simulate(precoders=partial(slejax.sle_net), out=tmp_path / "b")
    assert [path.parent.name for path in tmp_path.glob("*/sle_net.weights.npz")] == ["b"]


def test_a_users_own_arguments_may_have_any_name():
    def mine(H, s, mod, target_db=3, params=2):
        return params * s @ H.conj()

    ours, theirs = column(simulate(precoders=["mrt", mine], snr=5), "bit_errors")
    assert ours == theirs
