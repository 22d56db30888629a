"""What can be checked of GPUs and TPUs without one: the programs that they would be given."""

import functools
import re
import sys
from unittest import mock

import jax
import jax.numpy as jnp
import models
import numpy as np
import pytest
from support import ALL, case, column, interrupted, job, link, precoder, run, simulate, slow

import slejax
from slejax.link import engine
from slejax.link.chunk import OnDevices
from slejax.link.sums import Summing
from slejax.precoders.running import on_blocks, vmapped
from slejax.studies.errors import ErrorOptions
from slejax.studies.job import plan
from slejax.studies.power import PowerOptions
from slejax.studies.rates import RateOptions


def single(*arguments, **sizes):
    return [array.astype("c8") for array in case(*arguments, **sizes)]


def check_lowering(function, arguments, monkeypatch, calls=()):
    monkeypatch.setattr(jax, "default_backend", lambda: "tpu")  # Take the accelerators' batches.
    jitted = jax.jit(function)
    text = jax.export.export(jitted, platforms=["cuda", "tpu"])(*arguments).mlir_module()
    assert not re.search(r"[<x](f64|complex<f64>)", text)
    assert all(name.startswith(calls) for name in re.findall(r"custom_call @(\w+)", text))
    # A GPU would take a complex scatter's rows one after the other.
    assert not re.search(r":c64\S* = scatter", str(jitted.trace(*arguments).jaxpr))
    products = re.findall(r"stablehlo\.dot_general.*", text)
    assert products and all("precision = [HIGHEST, HIGHEST]" in line for line in products)


@pytest.mark.parametrize("name", ALL)
def test_precoders_lower(name, monkeypatch):
    check_lowering(precoder(name, "16qam"), single("16qam", blocks=2, slots=701), monkeypatch)


@pytest.mark.parametrize("mod", ["bpsk", "32apsk"])
def test_other_constellations_lower(mod, monkeypatch):
    s = np.resize(slejax.modulation(mod).points, (4, 30, 4)).astype("c8")
    check_lowering(precoder("sle_cf", mod), [single("qpsk")[0], s], monkeypatch)


@pytest.mark.parametrize(
    "function",
    [
        lambda H, s: slejax.min_power(H, s, "16qam", 3.0),
        lambda H, s: slejax.sinr_beamformer(H, 3.0),
        lambda H, s: slejax.sum_capacity(H, 3.0),
        lambda H, s: (m := slejax.modulation("16qam")).llr(
            y := jnp.matmul(s, H[..., :4], precision="highest"), *slejax.tune_receiver(y, s, m, 0.1)
        ),
        lambda H, s: slejax.thp(H, s, "16qam"),
        lambda H, s: slejax.vp(H, s, "16qam"),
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
        (ErrorOptions, {"estimator": "importance"}),
        (ErrorOptions, {"estimator": "importance", "channel": "rayleigh", "path_loss_db": [0, 3]}),
        (
            ErrorOptions,
            {"estimator": "importance", "pilots": 2, "csi_error": 0.1, "precoders": "vp"},
        ),
        (RateOptions, {"precoders": ["zf", "capacity", "thp"], "pilots": 2}),
        (PowerOptions, {"precoders": ["zf", "sinr_beamformer"], "target_offset_db": [0, 3]}),
    ],
    ids=["count", "impaired", "geometric", "rayleigh", "pilots", "rates", "power"],
)
def test_a_whole_chunk_lowers_as_one_program_for_any_first_block(kind, options, monkeypatch):
    monkeypatch.setattr(jax, "default_backend", lambda: "tpu")
    link, record = plan(kind(**{"K": 2, "slots": 64, "precoders": "zf", kind.level: 5, **options}))
    running = {each.name: on_blocks(each, link.mod, link.transmitter) for each in link.precoders}
    whole = OnDevices(record.options.measure(link), running, 8, Summing(5, False)).traced
    with jax.enable_x64(False):
        linear_algebra = "cusolver", "Eigh", "Qr", "ProductOfElementaryHouseholderReflectors"
        check_lowering(whole, [np.int32(8), np.int32(16)], monkeypatch, linear_algebra)


def test_the_gradient_lowers_with_x64_on(monkeypatch):
    gradient = jax.grad(lambda H, s: slejax.ci_opt(H, s, "qpsk").margin.sum())
    check_lowering(gradient, single("qpsk"), monkeypatch)


def test_a_users_precoder_gets_full_precision_too(monkeypatch):
    (own,) = link(precoders=[lambda H, s, mod: s @ H.conj()]).precoders
    function = vmapped(own, slejax.modulation("qpsk"), "ideal")
    with jax.enable_x64(False):
        check_lowering(function, [*single("qpsk"), {}, {}], monkeypatch)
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


def as_if_on(backend, monkeypatch, size=16):
    """This CPU takes that accelerator's way through the code, in chunks of that size."""
    monkeypatch.setattr(jax, "default_backend", lambda: backend)
    monkeypatch.setattr(engine, "chunk_blocks", lambda *_: size)


STORED = case("qpsk", blocks=50, K=2, Mt=2)[0]
WEIGHTED = {"estimator": "importance", "slots": 8, "blocks": 70}
JOBS = {
    "count": (slejax.simulate, {"precoders": ["zf", mine], "path_loss_db": [0, 3]}),
    "goals within chunks": (slejax.simulate, {"blocks": 10, "target_width": 0.9, "snr": 10}),
    "stored": (slejax.simulate, {"channel": STORED, "blocks": 50}),
    "float32": (slejax.simulate, {"precision": "float32", "mod": "16qam", **WEIGHTED}),
    "importance": (slejax.simulate, WEIGHTED),
    "searched": (slejax.simulate, {"precoders": "mrt", "Mt": 4, "channel": "rayleigh", **WEIGHTED}),
    "pilots": (
        slejax.simulate,
        {"precoders": ["thp", "robust_rzf"], "pilots": 2, "csi_error": 0.1},
    ),
    "own parts": (
        slejax.simulate,
        {
            "channel": models.told,
            "precoders": models.zf_by_side,
            "metrics": ["papr", models.mismatch],
        },
    ),
    "own rows": (slejax.simulate, {"channel": "rician", "Mt": 3, "metrics": "papr", **WEIGHTED}),
    "sensing": (
        slejax.simulate_rate,
        {"precoders": ["dfrc", "capacity"], "slots": 64, "metrics": "papr"},
    ),
    "apsk": (slejax.simulate, {"mod": "16apsk", "precoders": "ci_opt", **WEIGHTED}),
    "bpsk": (
        slejax.simulate,
        {"mod": "bpsk", "Mt": 5, "snr": 30, "precoders": "ci_opt", **WEIGHTED},
    ),
    "on the host": (slejax.simulate, {"precoders": slejax.from_numpy(lambda H, s, mod: s)}),
    "rates": (slejax.simulate_rate, {"precoders": ["zf", "capacity"], "slots": 64}),
    "strata": (slejax.simulate_rate, {"slots": 64, "target_width": 0.5}),
    "power": (slejax.simulate_power, {"precoders": ["zf", "sinr_beamformer"], "metrics": "papr"}),
}


@pytest.mark.parametrize(
    "name",
    slow(
        JOBS,
        "searched",
        "rates",
        "strata",
        "power",
        "float32",
        "own rows",
        "sensing",
        "apsk",
        "bpsk",
    ),
)
def test_an_accelerator_gives_the_rows_of_a_cpu(name, monkeypatch):
    function, keys = JOBS[name]
    keys = {"K": 2, "precoders": "zf", "blocks": 40, "slots": 20, "progress": False} | keys
    wanted = function(**keys)
    as_if_on("gpu", monkeypatch)
    found = function(**keys)
    if "path_loss_db" in keys:
        assert column(found.per_user(), "bit_errors") == column(wanted.per_user(), "bit_errors")
    for row, other in zip(found.rows, wanted.rows, strict=True):
        near = {k: pytest.approx(v, 1e-3, 0) for k, v in other.items() if isinstance(v, float)}
        assert row == other | near
    assert column(found, "blocks") == column(wanted, "blocks") and found.rows[0]["blocks"] > 16


def test_a_tpus_host_adds_up_the_same_counts(monkeypatch):
    wanted = simulate(precoders="zf", precision="float32")
    as_if_on("tpu", monkeypatch)
    assert column(simulate(precoders="zf"), "bit_errors") == column(wanted, "bit_errors")


def test_an_accelerator_resumes_exactly(tmp_path, monkeypatch):
    as_if_on("gpu", monkeypatch)
    keys = {"K": 2, "precoders": "zf", **WEIGHTED}
    whole = simulate(**keys)
    with interrupted(20):
        simulate(**keys, out=tmp_path)
    assert simulate(**keys, out=tmp_path).rows == whole.rows


def test_an_accelerator_stops_for_a_fault_and_names_its_block(monkeypatch):
    as_if_on("gpu", monkeypatch)
    H = STORED.copy()
    H[37, 0, 0] = 50

    def failing(H, s, mod):
        return s @ H.conj() / (jnp.abs(H[0, 0]) < 40)

    channel = {"name": "array", "data": H, "normalize": "none", "trajectory": 1}
    assert simulate(K=2, precoders=failing, channel=channel, blocks=37).rows
    with pytest.raises(ValueError, match="not finite.* in block 37"):
        simulate(K=2, precoders=failing, channel=channel, blocks=50)
    metric = {"own": lambda H, s, x: 1 / (jnp.abs(H[0, 0]) < 40)}
    with pytest.raises(ValueError, match="'own' is not finite for 'zf', in block 37"):
        simulate(K=2, precoders="zf", metrics=metric, channel=channel, blocks=50)
    with pytest.raises(ValueError, match="out of the range of float32"):
        simulate(K=2, precoders="zf", channel=channel | {"data": 1e38 * H}, precision="float32")


ON_DEVICES = """
import jax, slejax
from slejax.link import engine
jax.default_backend, engine.chunk_blocks = lambda: "gpu", lambda *_: 16
for keys in {"blocks": 10, "target_width": 0.5}, {"estimator": "importance", "blocks": 100}:
    print(slejax.simulate(K=2, snr=10, precoders="zf", slots=8, **keys).rows)
"""


@pytest.mark.thorough
def test_several_devices_give_the_very_rows_of_one_and_so_do_stored_programs(tmp_path):
    def rows(devices):
        own = {"JAX_NUM_CPU_DEVICES": str(devices), "JAX_COMPILATION_CACHE_DIR": ""}
        return run([sys.executable, "-c", ON_DEVICES], tmp_path, **own).stdout

    assert rows(1) == rows(3) == rows(3) != ""


def test_the_second_solvers_memory_is_bounded(monkeypatch):
    monkeypatch.setattr(jax, "default_backend", lambda: "gpu")
    monkeypatch.setattr("slejax._util.runtime.device_memory", lambda: 16 * 10**9)
    H, s = (jax.ShapeDtypeStruct(shape, complex) for shape in ((2000, 8, 256), (2000, 50, 8)))
    compiled = jax.jit(precoder("ci_opt", "qpsk")).lower(H, s).compile()
    assert compiled.memory_analysis().temp_size_in_bytes < 3e9


@pytest.mark.parametrize(
    "gigabytes, keys, blocks",
    [(60, {}, 16384), (12, {}, 4096), (60, {"blocks": 300}, 512), (60, {"estimator": "count"}, 64)],
)
def test_chunks_are_sized_to_the_device_and_the_job(gigabytes, keys, blocks, monkeypatch):
    keys = {
        "K": 12,
        "snr": "0:5:40",
        "blocks": None,
        "slots": None,
        "estimator": "importance",
    } | keys
    own, record = job(**keys)
    device = mock.Mock(**{"memory_stats.return_value": {"bytes_limit": gigabytes * 10**9}})
    monkeypatch.setattr(jax, "default_backend", lambda: "gpu")
    monkeypatch.setattr(jax, "local_devices", lambda: [device])
    assert engine.chunk_blocks(record.options.measure(own), record.options.cap) == blocks
