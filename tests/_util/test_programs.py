"""Compiled programs on disk, as a restarted notebook meets them."""

import functools
import json
import shutil
import sys

import chex
import jax
import jax.numpy as jnp
import numpy as np
import pytest
from jax import lax
from jax.interpreters import mlir
from support import ROOT, column, job, run, simulate

import slejax
from slejax._util import programs
from slejax.precoders.linear import ZF

KEYS = {"K": 2, "snr": [0, 10], "blocks": 40, "slots": 9, "channel": "rayleigh", "progress": False}
SESSION = f"""
import json, sys, jax, slejax
before, lowered = dict(jax.config.values), []
# An accelerator's whole chunk is known by its trace, so it is spared only the compiler.
step = "module_duration" if jax.default_backend() == "cpu" else "backend_compile_duration"
jax.monitoring.register_event_duration_secs_listener(
    lambda event, *_, **more: event.endswith(step) and lowered.append(more["fun_name"])
)
rows = slejax.simulate(precoders="zf", **{KEYS}).rows
assert {{name: jax.config.values[name] for name in before}} == before
print(json.dumps([[row["bit_errors"] for row in rows], "".join(lowered)]))
"""


@pytest.mark.thorough
def test_a_second_process_compiles_only_what_is_damaged_or_edited(tmp_path):
    def session():
        own = {"SLEJAX_CACHE": str(tmp_path / "cache"), "JAX_COMPILATION_CACHE_DIR": ""}
        return json.loads(run([sys.executable, "-c", SESSION], tmp_path, **own).stdout)

    shutil.copytree(ROOT / "slejax", tmp_path / "slejax")
    if (kernels := slejax._util.cache.folder() / "kernel").exists():
        shutil.copytree(kernels, tmp_path / "cache" / "kernel")
    wanted = column(simulate(precoders="zf", **KEYS), "bit_errors")
    (first, compiled), (second, again) = session(), session()
    counting = "count" if jax.default_backend() == "cpu" else "lambda"  # A whole chunk's program.
    assert first == second == wanted and counting in compiled and counting not in again

    for path in (tmp_path / "cache" / "programs").iterdir():
        path.write_bytes(path.read_bytes()[:100])
    assert session()[0] == wanted and counting not in session()[1]

    source = tmp_path / "slejax" / "studies" / "error_measures.py"
    source.write_text(source.read_text().replace("Sample(bits,", "Sample(2 * bits,"))
    assert session()[0] == [2 * errors for errors in wanted]


LAPACK = {
    "ci_blp": "precoders='ci_blp', blocks=4, slots=4",
    "a user's": "precoders=lambda H, s, mod: s @ jax.numpy.linalg.pinv(H).T, blocks=4, slots=4",
    "csi_error": "precoders='zf', csi_error=0.1, estimator='importance', blocks=8",
}


@pytest.mark.thorough
@pytest.mark.parametrize("name", LAPACK)
def test_a_stored_program_that_calls_lapack_runs_in_a_new_process(name, tmp_path):
    code = f"import jax, slejax; print(slejax.simulate(K=2, snr=5, {LAPACK[name]}).rows)"
    first, again = (
        run([sys.executable, "-c", code], tmp_path, JAX_COMPILATION_CACHE_DIR="") for _ in range(2)
    )
    assert first.stdout == again.stdout != ""


@pytest.fixture
def stored(monkeypatch):
    """What is written to an empty cache, as if JAX's own were off."""
    programs._with_digest.cache_clear()
    files, values = {}, type(jax.config).values
    monkeypatch.setattr(programs.cache, "write", lambda _, key, code: files.update({key: code}))
    monkeypatch.setattr(programs.cache, "read", lambda _, key: files.get(key))
    without = property(lambda self: {**values.fget(self), "jax_compilation_cache_dir": None})
    monkeypatch.setattr(type(jax.config), "values", without)
    return files


def test_a_users_function_gets_all_that_it_closes_over(stored):
    table, x = np.random.default_rng().random(4096), np.ones(4096)
    with programs.reused():
        for change in (0, 0, 1):
            table[2000] += change
            found = programs.jit_afresh(functools.partial(lambda t, x: t * x, table.copy()))(x)
            assert (found == table).all()
    assert len(stored) == 1


def looping(x, key, a, table):
    """Every kind of step whose numbers are taken out."""
    x, past = lax.scan(lambda x, t: (a * x + t, x / a), x, table, reverse=True)
    grown = jax.vmap(lambda v: lax.while_loop(lambda v: v < 9 + a, lambda v: v + a, v))(x)
    x = lax.while_loop(lambda x: x.sum() < 50 * a, lambda x: x + a, x)
    x = lax.cond(x[0] > a, lambda: x**2.5, lambda: x * a) + lax.cond(x[0] < a, jnp.sin, jnp.cos, x)
    x += jax.jit(lambda x: jax.nn.relu(x - a) * (1j + a))(x) + jax.random.normal(key, x.shape)
    return {"x": x, "past": past, "grown": grown, "a": jnp.float32(3) * a}


def test_other_numbers_give_their_own_results_from_one_program(stored):
    x = np.array([0.1, 2, 30])
    for seed, a in enumerate([0.3, 0.7, 1.9]):
        table = np.random.default_rng(seed).random((4, 3))
        function = functools.partial(looping, key=jax.random.key(seed), a=a, table=table)
        with programs.reused():
            found = programs.jit_afresh(function)(x)
        chex.assert_trees_all_close(found, wanted := function(x), rtol=1e-13)
        chex.assert_trees_all_equal_dtypes(found, wanted)
    assert len(stored) == 1


@pytest.mark.parametrize("backend", ["cpu", "gpu"])
def test_another_number_or_seed_compiles_nothing(backend, stored, monkeypatch):
    def ridged(H, s, mod, ridge):
        return s @ jnp.linalg.solve(H @ H.conj().T + ridge * jnp.eye(len(H)), H).conj()

    monkeypatch.setattr(jax, "default_backend", lambda: backend)
    sizes = []
    for seed, ridge in enumerate([0.03, 0.6]):
        own = functools.partial(ridged, ridge=ridge)
        found = simulate(precoders=own, K=2, slots=30, seed=seed)
        sizes.append(len(stored))
        on_host = simulate(precoders=slejax.from_numpy(own), K=2, slots=30, seed=seed)
        assert column(found, "bit_errors") == column(on_host, "bit_errors")
        sizes.append(len(stored))
    assert 0 < sizes[1] == sizes[2]


def test_a_users_function_is_known_by_which_argument_it_uses(stored):
    with programs.reused():
        found = [programs.jit_afresh(lambda *a, i=i: 7 * a[i])(1.0, 2.0) for i in (0, 1)]
    assert found == [7, 14]


def test_a_program_that_loads_but_does_not_run_is_compiled_again(stored, monkeypatch):
    with programs.reused():
        programs.jit_afresh(lambda x: 3 * x)(1.0)
        programs._with_digest.cache_clear()
        monkeypatch.setattr(programs, "deserialize_and_load", lambda *_: lambda x: 1 / 0)
        assert stored and programs.jit_afresh(lambda x: 3 * x)(2.0) == 6


def test_a_callback_is_never_stored(stored):
    with programs.reused():
        assert programs.jit_afresh(lambda x: jax.pure_callback(np.negative, x, x))(np.ones(1)) == -1
    assert not stored


def test_a_compiler_without_the_quickest_choice_takes_the_usual_one(monkeypatch):
    monkeypatch.setattr(programs, "_EMITTERS", "xla_no_such_choice")
    monkeypatch.setitem(programs._OPTIONS, "least", {"xla_no_such_choice": False})
    assert programs._compile(jax.jit(lambda x: 3 * x).lower(1.0), "least")(2.0) == 6


def mine(slot):
    return ZF.rule(slot)


def test_only_the_librarys_own_code_is_known_by_its_name():
    assert "_zf_rule" in programs._spelled(ZF)
    for rule in (mine, functools.partial(ZF.rule, mine), slejax.from_rule(mine), np.ones(1)):
        assert programs._spelled(ZF._replace(rule=rule)) is None


def test_wrappers_of_our_precoders_never_share_a_program(stored, on_kernel):
    codes = set()
    for name in "zf", "sle_sub", "mrt":

        def wrapper(H, s, mod, ours=getattr(slejax, name)):  # noqa: B008
            return ours(H, s, mod)

        errors = column(simulate(precoders=[wrapper, name], snr=10), "bit_errors")
        assert errors[0] == errors[1]
        codes.add(job(precoders=wrapper).record.precoders["wrapper"])
    assert len(codes) == 3


def test_a_step_that_hides_a_function_is_never_stored(stored):
    hiding = jax.extend.core.Primitive("hiding")
    hiding.def_abstract_eval(lambda x, function: x)
    mlir.register_lowering(hiding, lambda c, x, function: mlir.lower_fun(function, False)(c, x))
    with programs.reused():
        both = [lambda x: 2 * x, lambda x: 3 * x]
        found = [programs.jit_afresh(functools.partial(hiding.bind, function=f))(1.0) for f in both]
    assert found == [2, 3] and not stored
