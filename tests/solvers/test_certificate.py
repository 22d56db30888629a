"""ci_opt against general solvers, on easy and hard channels."""

import functools

import literal
import numpy as np
import pytest
from numpy.testing import assert_allclose
from support import TOLERANCE, case, check_certificates, each_slot, shared

import slejax
from slejax import Status
from slejax.core.inputs import Inputs
from slejax.kernel.dispatch import precode
from slejax.precoders.ci import CI_OPT
from slejax.solvers import certificate

pytestmark = pytest.mark.usefixtures("either_path")


@functools.cache
def by_a_general_solver(mod, K, Mt):
    H, s = case(mod, K=K, Mt=Mt)
    return H, s, each_slot(lambda h, s: literal.original_problem(h, s, mod), H, s[:, :12])


@pytest.mark.filterwarnings("ignore:Solution may be inaccurate")
@pytest.mark.parametrize(
    "mod, K, Mt", [("8psk", 4, 5), ("16qam", 4, 5), ("8psk", 5, 4), ("16qam", 5, 4)]
)
def test_solves_the_original_problems(mod, K, Mt):
    H, s, best = by_a_general_solver(mod, K, Mt)
    out = slejax.ci_opt(H, s, mod)
    feasible = best > 1e-6
    assert feasible.any() and (Mt < K) == (not feasible.all())
    assert (out.status[:, :12] == np.where(feasible, Status.OK, Status.INFEASIBLE)).all()
    assert_allclose(out.margin[:, :12][feasible], best[feasible], atol=1e-6)
    assert_allclose(np.linalg.norm(out.x, axis=-1), 1)


@pytest.mark.parametrize("x64", [True, False])
@pytest.mark.parametrize("mod", [pytest.param("8psk", marks=pytest.mark.thorough), "16qam"])
def test_ill_conditioned_channels(mod, x64):
    for seed, cond in enumerate([1e2, 1e3, 1e4, 1e5, 1e6, np.finfo(float).max]):
        s = case(mod, seed, blocks=6, slots=40, K=8)[1]
        H = literal.conditioned(np.random.default_rng(seed), 6, 8, cond)
        best = each_slot(lambda h, s: literal.best_margin(h, s, mod), H, s)
        usable = check_certificates(H, s, mod, best, x64)
        assert len(usable) > 10 and usable.mean() >= 0.97


def test_exactly_singular_channel():
    H, s = case("8psk")
    H[:, 1] = H[:, 0]  # Two users in one place can be served only if they want the same symbol.
    out = slejax.ci_opt(H, s, "8psk")
    same = s[..., 0] == s[..., 1]
    assert (out.status == np.where(same, Status.OK, Status.INFEASIBLE)).all()
    alone = each_slot(
        lambda h, s: literal.precode(literal.ci_opt, h, s, "8psk")[1].min(), H[:, 1:], s[..., 1:]
    )
    assert_allclose(out.margin[same], alone[same], rtol=TOLERANCE[True])


@pytest.mark.thorough
@pytest.mark.parametrize("x64", [True, False])
def test_reference_hard_slots(x64):
    data = np.load(shared("hard_slots.npz"))
    for name in {key.split("/")[0] for key in data}:
        H, s, mod, best = (data[f"{name}/{field}"] for field in ("H", "s", "mod", "margin"))
        usable = check_certificates(H, s, str(mod), best, x64)
        assert usable.mean() >= (1 if name == "cycling" else 0.97)


def test_the_certificate_rejects_a_wrong_answer(monkeypatch):
    H, s = case("8psk")
    whole = certificate.lawson_hanson
    monkeypatch.setattr(certificate, "lawson_hanson", lambda V, o, _, **k: whole(V, o, 1, **k))
    unrepaired = CI_OPT._replace(rule=lambda slot: certificate.by_pivoting(slot).design)
    out = precode(unrepaired, Inputs.of(H, s, "8psk"), 1.0)
    short = out.margin < slejax.ci_cf(H, s, "8psk", iterations=50).margin * (1 - 1e-6)
    assert short.any() and (out.status[short] == Status.INACCURATE).all()
