"""The kernel's threads and its broadcasting, and where it takes the definition's place."""

import dataclasses
from concurrent.futures import ThreadPoolExecutor

import chex
import jax
import numpy as np
import pytest
from support import ALL, case, precoder, random_weights

import slejax
from slejax.core.definition import Numbers
from slejax.kernel.call import by_kernel
from slejax.kernel.choice import kernel_for
from slejax.precoders.ci import CI_OPT

pytestmark = pytest.mark.usefixtures("on_kernel")
QAM = slejax.modulation("16qam")


def stacked(results):
    return jax.tree.map(lambda *arrays: np.stack(arrays), *results)


@pytest.mark.parametrize("name", ALL)
def test_it_is_the_default_inside_jit_and_can_be_turned_off(name, monkeypatch):
    def program():
        return jax.jit(precoder(name, "16qam")).lower(*case("16qam")).as_text()

    monkeypatch.delenv("SLEJAX_KERNEL")
    assert "custom_call @slejax_" in program() and "stablehlo.while" not in program()
    monkeypatch.setenv("SLEJAX_KERNEL", "0")
    assert "custom_call" not in program()


def test_it_is_the_default_in_a_plain_call_and_in_the_simulator(monkeypatch):
    monkeypatch.setattr("slejax.kernel.dispatch.by_definition", pytest.fail)
    assert not slejax.ci_opt(*case("16qam"), QAM).status.any()
    assert slejax.simulate(K=4, blocks=2, slots=9, precoders="ci_opt", progress=False).rows


def test_a_gpu_is_given_the_definition():
    exported = jax.export.export(jax.jit(precoder("ci_opt", "16qam")), platforms=["cuda"])
    assert "slejax_" not in exported(*case("16qam")).mlir_module().split("#loc")[0]


@pytest.mark.parametrize("dtype", ["c8", "c16"])
def test_an_exported_program_runs_without_the_kernel(dtype):
    H, s = (array.astype(dtype) for array in case("16qam"))
    function = jax.jit(jax.vmap(lambda H, s: slejax.ci_opt(H, s, QAM).x))
    wanted = function(H, s)
    exported = jax.export.export(function)(H, s)
    assert "custom_call" not in exported.mlir_module()
    np.testing.assert_allclose(exported.call(H, s), wanted, atol=1e3 * np.finfo(dtype).eps)


@pytest.mark.parametrize("blocks, slots", [(1, 9001), (25, 500), (600, 17), (6000, 1)])
def test_a_slot_depends_neither_on_the_threads_nor_on_its_neighbours(blocks, slots):
    H, s = case("16qam", blocks=blocks, slots=slots)
    H[1::7, 1] = H[1::7, 0]
    out = slejax.ci_opt(H, s, QAM)
    kernel = kernel_for(CI_OPT, H.dtype, 4)
    chex.assert_trees_all_equal(
        out, by_kernel(CI_OPT, kernel, QAM, H, s, Numbers(1.0), most_threads=1)
    )
    mirrored = slejax.ci_opt(H[::-1], s[::-1, ::-1], QAM)
    chex.assert_trees_all_equal(out, jax.tree.map(lambda a: a[::-1, ::-1], mirrored))


def test_more_callers_than_threads_all_finish():
    H, s = case("16qam", slots=3000)
    wanted = slejax.ci_opt(H, s, QAM)

    def call(_):
        with jax.enable_x64(True):
            return slejax.ci_opt(H, s, QAM)

    with ThreadPoolExecutor(12) as callers:
        chex.assert_trees_all_equal(wanted, *callers.map(call, range(24)))


def test_vmap_over_any_of_the_arguments():
    (H, s), noise = case("16qam"), np.array([0.1, 1.0, 3.0])

    def one(H, s, noise_var):
        return slejax.rzf(H, s, QAM, noise_var, power=1 + noise_var)

    over_noise = jax.vmap(one, (None, None, 0))
    found = jax.vmap(jax.vmap(over_noise, (None, 0, None)), (0, None, None))(H[:2], s, noise)
    wanted = stacked([stacked([stacked([one(h, t, n) for n in noise]) for t in s]) for h in H[:2]])
    chex.assert_trees_all_equal(found, wanted)


def test_vmap_over_a_networks_weights():
    (H, s), params = case("16qam"), random_weights("sle_net", "16qam")

    def one(shift):
        weights = {**params.weights, "log_tau": params.weights["log_tau"] + shift}
        return slejax.sle_net(H, s, QAM, dataclasses.replace(params, weights=weights)).x

    shifts = np.array([0, -1, 0.5], "f4")
    chex.assert_trees_all_close(jax.vmap(one)(shifts), stacked([*map(one, shifts)]), atol=1e-6)


def test_an_error_in_the_kernel_reaches_python():
    H, s = case("16qam", K=9, Mt=9)
    with pytest.raises(jax.errors.JaxRuntimeError, match="built for fewer users"):
        too_small = kernel_for(CI_OPT, H.dtype, 4)
        jax.block_until_ready(by_kernel(CI_OPT, too_small, QAM, H, s, Numbers(1.0)))
