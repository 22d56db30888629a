"""Training."""

import dataclasses
import sys

import chex
import jax
import numpy as np
import pytest
from support import case, column, link, recipe, run, simulate

import slejax
from slejax._util.draws import Stream
from slejax.core.factoring import factor
from slejax.core.slot import Slot
from slejax.link.blocks import draw
from slejax.modem.parts import Split
from slejax.net.modules import MODULES, first_weights
from slejax.training.batches import Couplings, Pool, channels


@pytest.mark.parametrize(
    "mod, channel",
    [pytest.param("8psk", "geometric", marks=pytest.mark.thorough), ("16qam", "rayleigh")],
)
def test_trained_networks_reach_their_targets(mod, channel):
    H = getattr(slejax, f"{channel}_channel")(jax.random.key(7), 500, 4, 4)
    s = case(mod, blocks=500, slots=16)[1]
    best = slejax.ci_opt(H, s, mod).margin

    def lost(out):
        return np.mean(20 * np.log10(best / out.margin))

    net, plus = (
        slejax.train_net(mod, 4, variant=v, channel=channel) for v in ("sle_net", "sle_net_plus")
    )
    closed_form = lost(slejax.sle_cf(H, s, mod))
    assert lost(slejax.sle_net(H, s, mod, net)) <= closed_form + 0.4
    assert lost(slejax.sle_net_plus(H, s, mod, plus)) <= closed_form / 2
    untrained = dataclasses.replace(
        net, weights={"log_tau": np.full((5, 8), np.log(0.5)), "log_b": np.zeros(5)}
    )
    assert lost(slejax.sle_net(H, s, mod, net)) < lost(slejax.sle_net(H, s, mod, untrained))

    H, s = case("qpsk", K=9, Mt=9)  # The same weights, elsewhere.
    assert (
        slejax.sle_net_plus(H, s, "qpsk", plus).margin.mean()
        > slejax.sle_cf(H, s, "qpsk").margin.mean()
    )


def test_training_never_sees_the_evaluated_channels(capsys):
    own = link(precoders="sle_net_ser", csi_error=1 - 1e-12, slots=32)
    how = own.precoders[0].recipe
    pools = (Stream.TRAINING, 0), (Stream.TRAINING, 1), (Stream.VALIDATION, 0)
    sets = [draw(own, 0, 100).H, *(channels(how.link, *each)[0] for each in pools)]
    errors = [Pool(how, use).batches(0).drawn.estimate[0] for use, _ in pools[1:]]
    for arrays in sets, [draw(own, 0, 100).estimate.round(4), *(each.round(4) for each in errors)]:
        corners = np.concatenate([np.asarray(H)[:, 0, 0] for H in arrays])
        assert len(np.unique(corners)) == len(corners)
    stored = simulate(channel=np.asarray(sets[0]), precoders=["zf", "sle_net"], progress=True)
    assert "trained on the geometric model" in capsys.readouterr().err
    assert column(stored, "margin_db", precoder="sle_net") > column(
        stored, "margin_db", precoder="zf"
    )


@pytest.mark.parametrize("variant", MODULES)
def test_training_starts_from_the_modules_own_weights(variant):
    H, s = case("qpsk", blocks=1)
    slot = Slot.of(factor(H[0]), s[0, 0], Split.of(slejax.modulation("qpsk"), float))
    own = jax.jit(MODULES[variant](3).init)(jax.random.key(0), slot.V, slot.outer)["params"]
    chex.assert_trees_all_equal(first_weights(variant, 3, 4), own)


def test_training_leaves_out_singular_channels():
    H = np.array(case("qpsk", blocks=3)[0])
    H[1, 0], H[2, 0] = H[1, 1], H[2, 1] + 1e-6 * H[2, 0]
    assert Couplings.of(H, recipe("sle_net").link).usable.tolist() == [True, False, True]


@pytest.mark.thorough
def test_a_simulation_trains_the_network_of_train_net_with_the_real_compiler(tmp_path):
    """Training amplifies rounding, and the simulator compiles its programs with less effort."""
    script = """
import numpy as np, slejax
slejax.simulate(K=4, mod="16qam", precoders="sle_net_plus", blocks=1, slots=1, out="a")
kept = slejax.load_net("a/sle_net_plus.weights.npz").weights
np.testing.assert_equal(kept, slejax.train_net("16qam", 4, variant="sle_net_plus").weights)
"""
    own = {"XLA_FLAGS": "", "SLEJAX_CACHE": str(tmp_path / "cache"), "SLEJAX_KERNEL": "0"}
    run([sys.executable, "-c", script], tmp_path, **own)


def test_our_own_networks_skip_no_step_in_silence(monkeypatch):
    of = Couplings.of

    def spoiled(H, link):
        pool = of(H, link)
        return pool._replace(G=pool.G.at[:64].set(np.nan))

    monkeypatch.setattr(Couplings, "of", spoiled)
    with pytest.raises(ValueError, match="gradient that is not finite"):
        slejax.train_net("qpsk", 4, steps=20)
