"""Plain calls, which run in pieces of one shape."""

import chex
import jax
import numpy as np
import pytest
from slejax.algebra import tiling
from support import case, compiling, precoder

import slejax
from slejax import Status


@pytest.mark.parametrize("blocks, slots", [(1, 33_001), (25, 500), (300, 17), (600, 1)])
def test_threads_give_the_result_of_one_program(blocks, slots):
    H, s = case("16qam", blocks=blocks, slots=slots)
    run = precoder("sle_cf", "16qam")
    chex.assert_trees_all_close(run(H, s), jax.jit(run)(H, s), atol=1e-10)
    s[-1, -1, 0] = 0.5  # Past the symbols that are checked before compiling.
    with pytest.raises(ValueError, match=f"{slots - 1}, 0. = 0.5"):
        run(H, s)


@pytest.mark.parametrize("name", ["sle_cf", "ci_opt", "rzf"])
def test_another_slot_or_block_compiles_nothing(name):
    run = precoder(name, "qpsk")
    run(*case("qpsk", blocks=4, slots=100))
    with compiling() as compiled:
        run(*case("qpsk", blocks=4, slots=101))
        run(*case("qpsk", blocks=5, slots=100))
        assert not compiled
        jax.jit(lambda x: x + 1)(1.0)
        assert compiled


def test_a_result_outlives_the_next_call():
    first = slejax.sle_cf(*case("qpsk", 1), "qpsk")
    copy = jax.tree.map(np.array, first)
    slejax.sle_cf(*case("qpsk", 2), "qpsk")
    chex.assert_trees_all_equal(first, copy)


def test_the_second_solver_runs_only_where_it_is_needed(monkeypatch):
    calls, repair = [], tiling.repair
    monkeypatch.setattr(tiling, "repair", lambda *a: calls.append(1) or repair(*a))
    H, s = case("8psk")
    assert not slejax.ci_opt(H, s, "8psk").status.any() and not calls
    H[:, 1] = H[:, 0]
    assert (slejax.ci_opt(H, s, "8psk").status != Status.INACCURATE).all() and calls
