"""Every precoder under JAX's transformations. With JAX_NUM_CPU_DEVICES=2 the mesh has two."""

import functools
import sys

import chex
import jax
import jax.numpy as jnp
import numpy as np
import pytest
from jax.sharding import NamedSharding, PartitionSpec
from support import ALL, ROOT, case, precoder, run

import slejax

MOD = "16qam"
QUICK_AND_THOROUGH = [
    pytest.param(name, marks=[] if name == "ci_opt" else pytest.mark.thorough) for name in ALL
]
BLOCKS = PartitionSpec("blocks")


@slejax.from_rule
def half_step(V, outer):
    return 1 + outer * jnp.maximum(-0.5 * V.sum(1) / jnp.diag(V), 0)


OTHERS = {
    "ci_blp": functools.partial(slejax.ci_blp, mod=MOD),
    "squid": functools.partial(slejax.squid, mod=MOD, noise_var=0.1),
    "c2po": functools.partial(slejax.c2po, mod=MOD),
    "sinr_beamformer": lambda H, s: slejax.sinr_beamformer(H, np.arange(4.0)),
    "min_power": functools.partial(slejax.min_power, mod=MOD, target_db=np.arange(4.0)),
    "from_rule": functools.partial(half_step, mod=MOD),
    "from_numpy": functools.partial(slejax.from_numpy(lambda H, s, mod: s @ H.conj()), mod=MOD),
    **{
        name: functools.partial(slejax.ci_constrained, mod=MOD, transmitter=name)
        for name in ("per_antenna", "constant_envelope", "one_bit")
    },
}


def agree(found, wanted):
    chex.assert_trees_all_close(*jax.tree.map(np.asarray, (found, wanted)), atol=1e-7)


def on_a_mesh(*arrays):
    mesh = jax.make_mesh((jax.device_count(),), ("blocks",))
    return mesh, *jax.device_put(arrays, NamedSharding(mesh, BLOCKS))


def check_all(function):
    """One program holds the transformations within each other, which keeps the compiling short."""
    H, s = case(MOD)
    with jax.debug_nans(True), jax.numpy_rank_promotion("raise"):
        wanted = function(H, s)
    mesh, H, s = on_a_mesh(H, s)

    def in_scan_and_vmap(H, s):
        def step(_, both):
            return None, jax.vmap(function)(*both)

        pairs = (array.reshape(-1, 2, *array.shape[1:]) for array in (H, s))
        out = jax.lax.scan(step, None, tuple(pairs))[1]
        return jax.tree.map(lambda array: array.reshape(-1, *array.shape[2:]), out)

    mapped = jax.shard_map(in_scan_and_vmap, mesh=mesh, in_specs=BLOCKS, out_specs=BLOCKS)
    agree(jax.jit(mapped)(H, s), wanted)
    sharded = function(H, s)
    agree(sharded, wanted)
    assert function is OTHERS["from_numpy"] or sharded[0].sharding.spec[0] == "blocks"


@pytest.mark.parametrize("name", QUICK_AND_THOROUGH)
def test_the_rules(name, either_path):
    check_all(precoder(name, MOD))


@pytest.mark.thorough
@pytest.mark.parametrize("name", OTHERS)
def test_the_others(name):
    check_all(OTHERS[name])


@pytest.mark.thorough
def test_on_two_devices():
    chosen = "(ci_opt and test_the_rules) or from_numpy or mixed"
    arguments = [sys.executable, "-m", "pytest", "-q", __file__, "-k", chosen]
    # A device's own thread, which runs from_numpy's callback, sees only the global x64 setting.
    assert " passed" in run(arguments, ROOT, JAX_NUM_CPU_DEVICES="2", JAX_ENABLE_X64="1").stdout


def test_mixed_with_users_functions():
    H, s = case(MOD)
    _, *spread = on_a_mesh(H, s)

    @slejax.from_numpy
    def noisy(H, s, mod, key):
        return s @ H.conj() + np.asarray(jax.random.normal(key, (H.shape[1],)))

    def with_key(H, s):
        return noisy(H, s, MOD, key=jax.random.key(0))

    def least(H, s):
        return slejax.min_power(H, s, MOD, 3.0, precoder=lambda H, s, mod: s @ H.conj())

    agree(jax.jit(with_key)(*spread), with_key(H, s))
    agree(least(*spread), least(H, s))


def test_mixed_shardings(either_path):
    (H, s), function = case(MOD), precoder("sle_cf", MOD)
    mesh, spread_H, spread_s = on_a_mesh(H, s)
    agree(function(spread_H, s), function(H, s))
    by_slot = jax.device_put(s, NamedSharding(mesh, PartitionSpec(None, "blocks")))
    agree(function(H, by_slot), function(H, s))
    one_channel = function(H[0], s)
    agree(jax.jit(function)(H[0], spread_s), one_channel)
    specs = PartitionSpec(), BLOCKS
    mapped = jax.shard_map(function, mesh=mesh, in_specs=specs, out_specs=BLOCKS)
    agree(jax.jit(mapped)(H[0], spread_s), one_channel)
    gradient = jax.jit(jax.grad(lambda H, s: function(H, s).margin.sum()))
    with jax.set_mesh(mesh):
        found = gradient(spread_H, spread_s)
    agree(found, gradient(H, s))


@pytest.mark.parametrize("name", QUICK_AND_THOROUGH)
def test_without_jit(name, either_path):
    (H, s), function = case(MOD), precoder(name, MOD)
    wanted = function(H, s)
    with jax.disable_jit():
        agree(function(H, s), wanted)
