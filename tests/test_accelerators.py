"""What can be checked of GPUs and TPUs without one: the programs that they would be given."""

import functools
import re

import jax
import jax.numpy as jnp
import numpy as np
import pytest
from support import ALL, case, job, precoder, simulate

import slejax
from slejax._util import draws
from slejax.constellation import table
from slejax.interface.running import vmapped
from slejax.link import blocks, counted_errors, engine
from slejax.link.precoding import Sent
from slejax.results.error_rates import ErrorRates


def single(*arguments, **sizes):
    return [array.astype("c8") for array in case(*arguments, **sizes)]


def check_lowering(function, arguments, monkeypatch, calls=()):
    monkeypatch.setattr(jax, "default_backend", lambda: "tpu")  # Take the accelerators' batches.
    text = jax.export.export(jax.jit(function), platforms=["cuda", "tpu"])(*arguments).mlir_module()
    assert not re.search(r"[<x](f64|complex<f64>)", text)
    assert all(name.startswith(calls) for name in re.findall(r"custom_call @(\w+)", text))
    products = re.findall(r"stablehlo\.dot_general.*", text)
    assert products and all("precision = [HIGHEST, HIGHEST]" in line for line in products)


@pytest.mark.parametrize("name", ALL)
def test_precoders_lower(name, monkeypatch):
    check_lowering(precoder(name, "16qam"), single("16qam", blocks=2, slots=701), monkeypatch)


@pytest.mark.parametrize(
    "function",
    [
        lambda H, s: slejax.min_power(H, s, "16qam", 3.0),
        lambda H, s: slejax.sinr_beamformer(H, 3.0),
        lambda H, s: slejax.sum_capacity(H, 3.0),
        lambda H, s: (m := slejax.modulation("16qam")).llr(
            y := jnp.matmul(s, H[..., :4], precision="highest"), *slejax.tune_receiver(y, s, m, 0.1)
        ),
        lambda H, s: slejax.ci_blp(H, s, "16qam"),
        lambda H, s: slejax.squid(H, s, "16qam", 0.1),
        lambda H, s: slejax.c2po(H, s, "16qam"),
        *(
            functools.partial(slejax.ci_constrained, mod="16qam", transmitter=name)
            for name in ("per_antenna", "constant_envelope", "one_bit")
        ),
    ],
)
def test_the_other_problems_lower(function, monkeypatch):
    check_lowering(function, single("16qam"), monkeypatch, ("cusolver", "cublas"))


@pytest.mark.parametrize("rescale", ["slot", "block"])
def test_the_simulation_step_lowers(rescale, monkeypatch):
    mod = slejax.modulation("8psk")

    def whole_step(key, sigma):
        H = slejax.geometric_channel(key, 2, 4, 5)
        bits = [draws.random_bits(key, np.arange(2), 2 * 4 * 701)] * 3
        points, sizes = (table(mod), np.uint32(mod.order)), (np.ones(2), np.ones((4, 1)))
        drawn = blocks._blocks(701, H, bits, *points, sizes)
        out = slejax.sle_cf(drawn.estimate, drawn.s, mod)
        sent = Sent(out.x, out.gain, out.status)
        return counted_errors.count(mod, rescale, False, drawn, sent, sigma)

    with jax.enable_x64(False):
        check_lowering(
            functools.partial(whole_step, jax.random.key(0)), [np.ones(3, "f4")], monkeypatch
        )


def test_the_gradient_lowers_with_x64_on(monkeypatch):
    gradient = jax.grad(lambda H, s: slejax.ci_opt(H, s, "qpsk").margin.sum())
    check_lowering(gradient, single("qpsk"), monkeypatch)


def test_a_users_precoder_gets_full_precision_too(monkeypatch):
    (mine,) = job(precoders=[lambda H, s, mod: s @ H.conj()]).precoders
    function = vmapped(mine, slejax.modulation("qpsk"), "ideal")
    with jax.enable_x64(False):
        check_lowering(function, [*single("qpsk"), {}, None], monkeypatch)
        rule = slejax.from_rule(lambda V, outer: 1 + (V @ V)[0] ** 2)
        check_lowering(functools.partial(rule, mod="qpsk"), single("qpsk"), monkeypatch)


def test_a_tpu_never_gets_float64(monkeypatch):
    monkeypatch.setattr(jax, "default_backend", lambda: "tpu")
    with pytest.warns(UserWarning, match="computes in float32"):
        H = slejax.rayleigh_channel(jax.random.key(0), 4, 4, 5)
        assert H.dtype == slejax.ci_opt(H, case("qpsk")[1], "qpsk").x.dtype == np.complex64
    with pytest.raises(ValueError, match="no float64"):
        jax.jit(precoder("zf", "qpsk"))(*case("qpsk"))
    with pytest.raises(ValueError, match="no float64"):
        simulate(precision="float64")


def test_an_accelerator_counts_as_a_cpu_does_and_estimates_the_same(monkeypatch):
    keys = [{}, {"estimator": "importance", "blocks": 128, "slots": 16}]
    wanted = [[row["ber"] for row in simulate(**each).rows] for each in keys]
    monkeypatch.setattr(jax, "default_backend", lambda: "gpu")
    np.testing.assert_allclose(
        [[row["ber"] for row in simulate(**k).rows] for k in keys], wanted, 1e-4
    )


def test_the_second_solvers_memory_is_bounded(monkeypatch):
    monkeypatch.setattr(jax, "default_backend", lambda: "gpu")
    H, s = (jax.ShapeDtypeStruct(shape, complex) for shape in ((2000, 8, 256), (2000, 50, 8)))
    compiled = jax.jit(precoder("ci_opt", "qpsk")).lower(H, s).compile()
    assert compiled.memory_analysis().temp_size_in_bytes < 3e9


@pytest.mark.parametrize("estimator", ["count", "importance"])
def test_the_default_job_has_work_for_eight_devices(monkeypatch, estimator):
    monkeypatch.setattr(jax, "default_backend", lambda: "gpu")
    own = job(K=None, blocks=None, slots=None, estimator=estimator)
    assert own.settings.blocks >= 8 * engine.chunk_blocks(ErrorRates.measure(own))
