"""The vmap over slots and blocks: its batches, its memory, and how often it traces a rule."""

import chex
import jax
import numpy as np
import pytest
from support import case, precoder

import slejax
from slejax import Status
from slejax.core.definition import Numbers, by_definition
from slejax.core.inputs import Inputs
from slejax.kernel.dispatch import precode
from slejax.precoders.sle import SLE_CF
from slejax.solvers import certificate

pytestmark = pytest.mark.usefixtures("on_definition")
QAM = slejax.modulation("16qam")


@pytest.mark.parametrize("most", [1, 7, 70])
def test_batches_change_nothing(most):
    H, s = case("16qam", blocks=5, slots=31)
    method = SLE_CF._replace(batch=lambda K, Mt: most)
    found = by_definition(method, QAM, H, s, Numbers(1.0, (5,)))[0]
    chex.assert_trees_all_close(found, slejax.sle_cf(H, s, QAM), atol=1e-12)


def test_a_rule_is_traced_once_for_any_values_and_any_remainder():
    chex.clear_trace_counter()
    method = SLE_CF._replace(rule=chex.assert_max_traces(SLE_CF.rule, n=1), batch=lambda K, Mt: 7)
    for seed, power, R in (0, 1.0, 5), (1, 2.0, 3):
        out = precode(method, Inputs.of(*case("16qam", seed, slots=31), QAM), power, np.int32(R))
        assert out.iterations.max() == R


def test_one_program_serves_every_modulation():
    chex.clear_trace_counter()
    method = SLE_CF._replace(rule=chex.assert_max_traces(SLE_CF.rule, n=1))
    for mod in map(slejax.modulation, ["8psk", "16qam"]):
        H, s = case(mod.name)
        found = by_definition(method, mod, H, s, Numbers(1.0, (5,)))[0]
        chex.assert_trees_all_close(found, slejax.sle_cf(H, s, mod), atol=1e-12)


def test_a_rule_of_the_wrong_shape_is_refused():
    method = SLE_CF._replace(rule=lambda slot: SLE_CF.rule(slot, 1)._replace(omega=slot.ones()[1:]))
    with pytest.raises(AssertionError, match="assert_shape"):
        precode(method, Inputs.of(*case("16qam"), QAM), 1.0)


def test_working_memory_does_not_grow_with_the_slots(
    on_cpu,
):
    def beyond_its_results(slots):
        H, s = (jax.ShapeDtypeStruct(shape, complex) for shape in ((2, 16, 16), (2, slots, 16)))
        memory = jax.jit(precoder("ci_cf", "qpsk")).lower(H, s).compile().memory_analysis()
        return memory.temp_size_in_bytes - 2 * memory.output_size_in_bytes

    assert beyond_its_results(100_000) < 1e7  # All pivots at once would take 3 GB.


def test_the_second_solver_runs_only_where_it_is_needed(monkeypatch):
    calls, least_norm = [], certificate.least_norm

    def watched(A, outer):
        jax.debug.callback(lambda: calls.append(1))
        return least_norm(A, outer)

    monkeypatch.setattr(certificate, "least_norm", watched)
    method = SLE_CF._replace(rule=lambda slot: certificate.certified_optimum(slot).design)
    H, s = case("16qam")
    assert not precode(method, Inputs.of(H, s, QAM), 1.0).status.any() and not calls
    H[:, 1] = H[:, 0]
    assert (precode(method, Inputs.of(H, s, QAM), 1.0).status != Status.INACCURATE).all() and calls
