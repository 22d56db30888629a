"""A user's own Flax module."""

import dataclasses
import functools

import chex
import flax.linen as nn
import jax
import jax.numpy as jnp
import literal
import networks
import numpy as np
import optax
import pytest
from networks import Around, Linen
from numpy.testing import assert_allclose
from support import case, column, job, link, random_weights, recipe, simulate

import slejax
from slejax import Status
from slejax._util import progress
from slejax.net.weights import fingerprint
from slejax.training import trained


@pytest.fixture(scope="module")
def nnx():
    """Flax's NNX does not import under every JAX, and Linen modules must work there too."""
    return pytest.importorskip("flax.nnx", exc_type=ImportError)


@pytest.fixture(scope="module")
def Nnx(nnx):
    class Nnx(nnx.Module):
        def __init__(self, K, rngs):
            self.layers = nnx.List([nnx.Linear(2 * K, 2 * K, rngs=rngs)])
            self.offset = nnx.Variable(rngs.normal((2 * K,)))

        def __call__(self, V, outer):
            own = networks.rise(V, outer)
            self.offset[...] += 0  # As a running statistic is written to.
            return 1 + own * nnx.sigmoid(self.layers[0](own) + self.offset[...])

    return Nnx


@functools.cache
def params_of(module):
    return slejax.train_net("16qam", 4, variant=module, steps=60)


def untrained(module, **weights):
    return slejax.NetParams(weights, type(module).__name__, "qpsk", 4, 4, 5, "{}", 0, 0)


def by_hand(module, params, V, outer):
    w, rise = params.weights, outer * np.maximum(-V.sum(1) / V.diagonal(), 0)
    if not isinstance(module, Linen):
        own = rise @ w["layers"][0]["kernel"] + w["layers"][0]["bias"] + params.constants["offset"]
        return 1 + rise / (1 + np.exp(-own))
    hidden = np.tanh(rise[:, None] @ w["Dense_0"]["kernel"] + w["Dense_0"]["bias"])
    return 1 + rise * (hidden @ w["Dense_1"]["kernel"] + w["Dense_1"]["bias"])[:, 0]


@pytest.mark.parametrize("kind", ["linen", "nnx"])
def test_a_module_learns_is_kept_and_precodes(kind, request, tmp_path):
    module = Linen() if kind == "linen" else request.getfixturevalue("Nnx")
    params, (H, s) = params_of(module), case("16qam")
    steps, loss = params.learning_curve.T
    assert list(steps) == [20, 40, 60] and (loss < 0).all()
    slejax.save_net(tmp_path / "w.npz", params)
    chex.assert_trees_all_equal(loaded := slejax.load_net(tmp_path / "w.npz"), params)
    assert_allclose(loaded.learning_curve, params.learning_curve)

    out = slejax.from_net(module, loaded)(H, s, "16qam", power=2)
    V = np.asarray(slejax.coupling_matrix(H, s, "16qam").real)
    for n in range(5):
        omega = by_hand(module, params, V[0, n], literal.split(s[0, n], "16qam")[1])
        received = literal.factors(H[0], s[0, n], np.asarray(out.x[0, n]), "16qam")
        assert_allclose(received, omega * np.sqrt(2 / (omega @ V[0, n] @ omega)), rtol=1e-6)
    zf, best = (each(H, s, "16qam", power=2).margin.mean() for each in (slejax.zf, slejax.ci_opt))
    assert out.margin.mean() > (zf + best) / 2


@pytest.mark.parametrize("name, kind", [("sle_net", "SleNet"), ("sle_net_plus", "SleNetPlus")])
def test_our_modules_are_called_as_a_users_are(name, kind):
    class Child(getattr(slejax, kind)):
        @nn.compact
        def __call__(self, V, outer):
            return super().__call__(V, outer)

    params, (H, s) = random_weights(name, "16qam"), case("16qam")
    ours = getattr(slejax, name)(H, s, "16qam", params)
    assert_allclose(slejax.from_net(Child(), params)(H, s, "16qam").x, ours.x, atol=1e-6)


def test_any_arrays_survive_the_file(tmp_path):
    weights = {"a": (jnp.ones((), jnp.bfloat16), [np.arange(3) * 1j]), "b": {0: {}, 1: np.ones(0)}}
    params = dataclasses.replace(untrained(Linen(), **weights), module="values:0")
    slejax.save_net(tmp_path / "w.npz", params)
    loaded = slejax.load_net(tmp_path / "w.npz")
    chex.assert_trees_all_equal(loaded, params)
    chex.assert_trees_all_equal_dtypes(loaded, params)
    assert fingerprint(loaded) == fingerprint(params)


def test_a_loss_and_an_optimizer_of_ones_own():
    """The first part has 1 + w times the second one's factor, so the loss is (w − 2)²."""
    module = Around(lambda rise, outer, w: jnp.ones_like(rise).at[0].add(w))
    own = {"loss": lambda omega: (omega[0] / omega[1] - 3) ** 2, "optimizer": optax.sgd(0.05)}
    params = slejax.train_net("qpsk", 4, variant=module, steps=20, **own)
    distances = 2 * 0.9 ** np.arange(21)
    assert_allclose(params.weights["w"], 2 - distances[-1], rtol=1e-6)
    assert_allclose(params.learning_curve, [[20, np.mean(distances[:-1] ** 2)]], rtol=1e-6)


def descended(optimizer, loss=lambda omega: (omega[0] / omega[1] - 3) ** 2):
    module = Around(lambda rise, outer, w: jnp.ones_like(rise).at[0].add(w))
    return slejax.train_net("qpsk", 4, variant=module, steps=20, loss=loss, optimizer=optimizer)


def test_lookahead_gives_its_slow_weights():
    """Five fast steps leave 0.9⁵ of the distance, and the slow weights go half of that way."""
    params = descended(optax.lookahead(optax.sgd(0.05), 5, 0.5))
    assert_allclose(params.weights["w"], 2 - 2 * ((1 + 0.9**5) / 2) ** 4, rtol=1e-5)


def test_a_schedule_free_optimizer_gives_its_evaluation_weights():
    """Defazio et al.: the gradient is taken at y, and x is the mean of the steps z."""
    x = z = 0
    for step in range(1, 21):
        z -= 0.05 * 2 * (0.1 * z + 0.9 * x - 2)
        x += (z - x) / step
    params = descended(optax.contrib.schedule_free(optax.sgd(0.05), 0.05, b1=0.9))
    assert_allclose(params.weights["w"], x, rtol=1e-5)


def test_one_step_without_a_gradient_stops_the_training():
    """The root has no gradient at the first step alone, since the optimizer then moves on."""
    nudging = optax.chain(
        optax.sgd(0.05), optax.stateless(lambda g, _: jax.tree.map(lambda u: u + 0.1, g))
    )
    with pytest.raises(ValueError, match="gradient that is not finite"):
        descended(nudging, lambda omega: jnp.sqrt((omega[0] - omega[1]) ** 2))


def test_a_loss_sees_the_factors_at_unit_power(Nnx):
    own = slejax.train_net("16qam", 4, variant=Nnx, steps=60, loss=lambda omega: -omega.min())
    assert_allclose(own.learning_curve, params_of(Nnx).learning_curve, rtol=1e-6)


@pytest.mark.thorough
def test_an_optimizer_may_search_along_its_step():
    params = slejax.train_net("qpsk", 2, layers=1, steps=20, optimizer=optax.lbfgs())
    assert np.ptp(params.weights["log_tau"]) > 0


@pytest.mark.parametrize(
    "change, message",
    [
        (lambda rise, outer, w: 1 + rise + w, "moved an inner part, by step 20"),
        (lambda rise, outer, w: 1 + outer * jnp.log(rise + w), "factor that is not finite"),
        (lambda rise, outer, w: 1 + outer * jnp.sqrt(w * w), "gradient that is not finite"),
        (lambda rise, outer, w: rise[:3] + w, r"real factors of shape \(8,\)"),
        (lambda rise, outer, w: rise + w if rise[0] else rise, "that JAX can trace"),
    ],
    ids=["inner", "factor", "gradient", "shape", "trace"],
)
def test_training_names_the_rule_that_a_network_breaks(change, message):
    with pytest.raises(ValueError, match=f"'Around'.*{message}"):
        slejax.train_net("16qam", 4, variant=Around(change), steps=20)


def test_a_network_never_wins_by_breaking_the_rules():
    """It gives NaN where the first part would rise, and else moves inner parts."""
    module = Around(lambda rise, outer, w: jnp.where(rise[0] > 0, jnp.nan, 1 + rise + ~outer * w))
    precoder, (H, s) = slejax.from_net(module, untrained(module, w=np.ones(()))), case("16qam")
    out = jax.jit(lambda H: precoder(H, s, "16qam"))(H)
    inner = ~slejax.modulation("16qam").split(s)[1].all(-1)
    assert (out.status[inner] == Status.INVALID_OUTPUT).all() and inner.any()
    assert_allclose(out.x[inner], slejax.zf(H, s, "16qam").x[inner], atol=1e-9)
    with pytest.raises(ValueError, match="not finite, in .* slot"):
        precoder(H, case("qpsk")[1], "qpsk")
    with pytest.raises(ValueError, match="'Around' moved an inner part.*in block 0"):
        simulate(precoders=precoder, mod="16qam")


@pytest.mark.parametrize(
    "keys, message",
    [
        ({"variant": Linen(), "layers": 3}, "already made"),
        ({"variant": Around}, "Cannot make a Around"),
        ({"variant": networks.push}, "or a Flax module"),
        ({"optimizer": optax.adam}, "one of Optax's"),
        ({"optimizer": optax.adam(1), "learning_rate": 1}, "its own learning rate"),
        ({"loss": lambda omega: -omega}, "one real number"),
    ],
)
def test_bad_training_keys(keys, message):
    with pytest.raises(ValueError, match=message):
        slejax.train_net("qpsk", 4, **keys)


def test_weights_of_another_module_are_noticed():
    params = params_of(Linen())
    with pytest.raises(ValueError, match=r"Dense_0/bias is \(4,\) in the module, but \(3,\)"):
        slejax.from_net(Linen(4), params)
    with pytest.warns(UserWarning, match="does not compute what"):
        slejax.from_net(Linen(activation=nn.relu), params)
    with pytest.raises(ValueError, match="has changed since"):
        simulate(precoders=Linen(activation=nn.relu), weights=params)
    assert link(K=6, precoders=Linen(), weights=params).precoders[0].fixed["params"] is params
    with pytest.raises(ValueError, match="for Linen, not sle_net"):
        slejax.sle_net(*case("qpsk"), "qpsk", params)


def test_a_module_of_another_size_is_refused(nnx, Nnx):
    with pytest.raises(ValueError, match="fails on a V of shape .* for K=4"):
        slejax.train_net("qpsk", 4, variant=Nnx(3, nnx.Rngs(0)))
    with pytest.raises(ValueError, match="trained for K=4, and do not fit K=3"):
        slejax.from_net(Nnx, params_of(Nnx))(*case("qpsk", K=3), "qpsk")


def facts(module):
    return repr(recipe(module).facts())


def test_every_change_of_a_module_gives_another_key_in_the_cache():
    def library(*layers):
        """No code of the user's tells these apart."""
        return nn.Sequential([lambda V, outer: V, *layers, lambda x: 1 + x[:, 0] ** 2])

    modules = [Linen(), Linen(activation=nn.relu)]
    modules += [library(nn.Dense(1), nn.LayerNorm(epsilon=e)) for e in (1e-3, 1e-4)]
    assert len(set(map(facts, modules))) == len(modules)
    assert facts(Linen()) == facts(Linen())


def test_first_weights_are_part_of_the_key_in_the_cache(nnx, Nnx):
    first, again, other = (facts(Nnx(4, nnx.Rngs(seed))) for seed in (0, 0, 1))
    assert first == again != other


def test_first_weights_that_another_machine_rounds_resume_but_are_trained_afresh(
    nnx, Nnx, monkeypatch
):
    here, there = Nnx(4, nnx.Rngs(0)), Nnx(4, nnx.Rngs(0))
    there.layers[0].kernel[...] *= 1 + 2e-7
    assert job(precoders=here).record.precoders == job(precoders=there).record.precoders
    monkeypatch.setenv("SLEJAX_CACHE", "0")
    monkeypatch.setattr(trained, "_in_memory", {})
    monkeypatch.setattr(trained, "weights_file", lambda _: b"")
    for module in (here, there):
        found = trained.cached(recipe(module), lambda r: r.variant.source)
        assert found is module
    there.layers[0].kernel[...] *= 1.1
    assert job(precoders=here).record.precoders != job(precoders=there).record.precoders


def test_a_simulation_trains_a_module_once_and_refuses_a_changed_one(tmp_path, monkeypatch, capsys):
    keys = {"precoders": [Linen(5), "zf"], "progress": True}  # No other test trains this one.
    results = simulate(**keys, out=tmp_path)
    assert column(results, "ber", precoder="Linen") < column(results, "ber", precoder="zf")
    assert column(results, "precoders.Linen.width")[0] == 5
    assert "training Linen" in capsys.readouterr().err
    kept = slejax.from_net(Linen(5), slejax.load_net(tmp_path / "Linen.weights.npz"))
    assert column(simulate(precoders=[kept, "zf"]), "ber") == column(results, "ber")
    monkeypatch.setattr(trained, "_in_memory", {})
    assert simulate(**keys).rows == results.rows and "training" not in capsys.readouterr().err

    monkeypatch.setattr(networks, "rise", lambda V, outer: outer * 0.1)
    with pytest.raises(ValueError, match="the precoder 'Linen' has changed"):
        simulate(**keys, out=tmp_path)
    for name in ("results.json", "results.csv"):
        (tmp_path / name).unlink()
    with pytest.raises(ValueError, match="the module has changed"):
        simulate(**keys, out=tmp_path)


def test_an_nnx_module_of_a_whole_block_is_still_a_plain_precoder(nnx):
    class Whole(nnx.Module):
        def __call__(self, H, s, mod):
            return s @ H.conj()

    assert column(simulate(precoders=Whole()), "ber") == column(simulate(precoders="mrt"), "ber")


def test_only_long_work_shows_progress(monkeypatch, capsys):
    for seconds, shown in ((4, False), (6, True)):
        monkeypatch.setattr(progress.time, "monotonic", iter([0, *[seconds] * 9]).__next__)
        with progress.track("training", "steps", quiet_seconds=5) as update:
            update(20, 20)
        monkeypatch.undo()
        assert ("20/20 steps in 6.0 s" in capsys.readouterr().err) == shown
