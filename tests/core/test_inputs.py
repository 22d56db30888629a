"""The shapes that a precoder takes, and what it refuses."""

import chex
import jax
import jax.numpy as jnp
import numpy as np
import pytest
from numpy.testing import assert_allclose
from support import case, precoder

import slejax
from slejax import Status


def test_shapes_of_blocks_and_lone_slots(either_path):
    H, s = case("8psk")
    whole = slejax.sle_cf(H, s, "8psk")
    lone = slejax.sle_cf(H[1], s[1, 2], "8PSK")
    chex.assert_trees_all_close(lone, jax.tree.map(lambda a: a[1, 2], whole), atol=1e-12)
    grid = slejax.sle_cf(H.reshape(2, 2, 4, 5), s.reshape(2, 2, 30, 4), slejax.modulation("8psk"))
    assert_allclose(grid.x, whole.x.reshape(2, 2, 30, 5), atol=1e-12)


@pytest.mark.parametrize("name", ["sle_cf", "ci_opt"])
def test_inside_jit_and_vmap_with_strict_promotion(name, either_path):
    (H, s), run = case("16qam"), precoder(name, "16qam")
    wanted = run(H, s, power=2.0)
    chex.clear_trace_counter()

    @jax.jit
    @chex.assert_max_traces(n=1)
    def mine(H, s, power):
        return jax.vmap(lambda H, s: run(H, s, power=power))(H, s)

    with jax.numpy_rank_promotion("raise"):
        chex.assert_trees_all_close(mine(H, s, 2.0), wanted, atol=1e-10)
        H[0, 0, 0], s[1, 3, 0] = np.nan, 5
        out = mine(H, s, 3.0)
    invalid = np.zeros((4, 30), bool)
    invalid[0], invalid[1, 3] = True, True
    assert ((out.status == Status.INVALID_INPUT) == invalid).all() and jnp.isfinite(out.x).all()


def test_every_symbol_is_checked(either_path):
    H, s = case("16qam", slots=1100)
    s[-1, -1, 0] = 0.5  # Past the symbols that are checked before compiling.
    with pytest.raises(ValueError, match=r"s\[3, 1099, 0\] = 0.5"):
        slejax.zf(H, s, "16qam")


@pytest.mark.parametrize("numbers", [{"power": 1e60}, {"power": 1e-60}, {"noise_var": 1e-60}])
def test_numbers_beyond_float32(numbers, either_path):
    with jax.enable_x64(False), pytest.raises(ValueError, match="range of float32"):
        slejax.rzf(*case("16qam"), "16qam", **{"noise_var": 0.1, **numbers})


def test_underflow_never_passes_for_full_power(either_path):
    power = np.geomspace(1e-39, 1e-10, 300).astype("f4")
    H, s = case("16qam", blocks=1)
    with jax.enable_x64(False):
        for name in ("rzf", "mrt"):
            out = jax.vmap(lambda p, name=name: precoder(name, "16qam")(H, s, power=p))(power)
            sent = (np.abs(np.asarray(out.x, complex)) ** 2).sum(-1) / power[:, None, None]
            assert out.status[0].all() and not out.status[-1].any()
            assert_allclose(sent[np.asarray(out.status) == Status.OK], 1, rtol=1e-5)


def _with(array, index, value):
    array = array.copy()
    array[index] = value
    return array


@pytest.mark.parametrize(
    "call, message",
    [
        (lambda H, s: slejax.zf(H, s, "16qan"), "Did you mean '16qam'"),
        (lambda H, s: slejax.zf(H, s, "bpsk"), "not a bpsk point"),
        (lambda H, s: slejax.zf(H, s, "qpsk"), "not a qpsk point"),
        (lambda H, s: slejax.zf(H, _with(s, (3, 29, 3), np.nan), "8psk"), r"s\[3, 29, 3\]"),
        (lambda H, s: slejax.zf(_with(H, (2, 1, 0), np.inf), s, "8psk"), r"H\[2, 1, 0\]"),
        (lambda H, s: slejax.sle_cf(H[..., :3], s, "8psk"), "K=4 > Mt=3.*ci_opt, ci_mmse"),
        (lambda H, s: slejax.zf(H, s[..., :3], "8psk"), "same K"),
        (lambda H, s: slejax.zf(H, s[:3], "8psk"), "must match"),
        (lambda H, s: slejax.zf(H, s[:, :0], "8psk"), "empty"),
        (lambda H, s: slejax.zf(H, s, "8psk", power=0), "power must be"),
        (lambda H, s: slejax.ci_opt(H, s, "8psk", power=np.nan), "power must be"),
        (lambda H, s: slejax.rzf(H, s, "8psk", -1), "noise_var must be"),
        (lambda H, s: slejax.sle_cf(H, s, "8psk", iterations=0), "iterations must be"),
        (lambda H, s: slejax.zf(np.ones((4, 5000)), s, "8psk"), "past the limit"),
        (lambda H, s: slejax.zf("H", s, "8psk"), "array of numbers"),
    ],
)
def test_bad_input(call, message):
    with pytest.raises(ValueError, match=message):
        call(*case("8psk"))
