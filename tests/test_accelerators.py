"""What can be checked of GPUs and TPUs without one: the programs that they would be given."""

import functools
import re

import jax
import jax.numpy as jnp
import numpy as np
import pytest
from support import ALL, case, job, link, precoder, simulate

import slejax
from slejax.link import chunk, engine
from slejax.link.transmit import Place
from slejax.precoders.running import on_blocks, vmapped
from slejax.studies.errors import ErrorOptions
from slejax.studies.job import plan
from slejax.studies.power import PowerOptions
from slejax.studies.rates import RateOptions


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


def mine(H, s, mod, key, noise_var):
    return s @ H.conj() + noise_var * jax.random.normal(key, s.shape, jnp.float32)


@pytest.mark.parametrize(
    "kind, options",
    [
        (ErrorOptions, {"estimator": "count", "rescale": "block", "precoders": ["zf", mine]}),
        (ErrorOptions, {"estimator": "importance", "csi_error": 0.1, "transmitter": "one_bit"}),
        (ErrorOptions, {"estimator": "importance", "channel": "rayleigh", "path_loss_db": [0, 3]}),
        (RateOptions, {"precoders": ["zf", "capacity"]}),
        (PowerOptions, {"precoders": ["zf", "sinr_beamformer"], "target_offset_db": [0, 3]}),
    ],
    ids=["count", "geometric", "rayleigh", "rates", "power"],
)
def test_a_whole_chunk_lowers_as_one_program_for_any_first_block(kind, options, monkeypatch):
    monkeypatch.setattr(jax, "default_backend", lambda: "tpu")
    link, record = plan(kind(**{"K": 2, "slots": 64, "precoders": "zf", kind.level: 5, **options}))
    measure = record.options.measure(link)
    running = {each.name: on_blocks(each, link.mod, link.transmitter) for each in link.precoders}

    def whole(first):
        place = Place(first, 8, measure.stream, np.zeros(8, bool))
        return chunk.measured(measure, link.precoders, running, measure.draw(first, 8), place)

    with jax.enable_x64(False):
        linear_algebra = "cusolver", "Eigh", "Qr", "ProductOfElementaryHouseholderReflectors"
        check_lowering(whole, [np.int32(8)], monkeypatch, linear_algebra)


def test_the_gradient_lowers_with_x64_on(monkeypatch):
    gradient = jax.grad(lambda H, s: slejax.ci_opt(H, s, "qpsk").margin.sum())
    check_lowering(gradient, single("qpsk"), monkeypatch)


def test_a_users_precoder_gets_full_precision_too(monkeypatch):
    (own,) = link(precoders=[lambda H, s, mod: s @ H.conj()]).precoders
    function = vmapped(own, slejax.modulation("qpsk"), "ideal")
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
    own, record = job(K=None, blocks=None, slots=None, estimator=estimator)
    blocks = record.options.blocks
    assert blocks >= 8 * engine.chunk_blocks(record.options.measure(own), blocks)
