"""Chunks, threads, and work that is done once."""

import pytest
from support import ALL, column, compiling, precoder, simulate

import slejax
from slejax.link import engine
from slejax.studies.error_measures import CountedErrors


def test_counts_do_not_depend_on_chunks_or_company(monkeypatch):
    whole = simulate()
    alone = simulate(precoders="sle_cf", snr=10).rows
    assert alone == [
        row for row in whole.rows if (row["precoder"], row["snr_db"]) == ("sle_cf", 10)
    ]
    assert column(simulate(seed=1), "bit_errors") != column(whole, "bit_errors")
    monkeypatch.setattr(engine, "chunk_blocks", lambda *_: 3)
    for key in ("bit_errors", "symbol_errors", "ber_low", "ber_high"):
        assert column(simulate(), key) == column(whole, key)


def test_other_values_compile_nothing(either_path):
    simulate(precoders=["sle_cf", "rzf"])
    with compiling() as compiled:
        simulate(precoders=["sle_cf", "rzf"], snr=[3, 4, 5], blocks=400, seed=9, R=2, csi_error=0.1)
        assert not compiled
        levels = 23 if either_path == "on_kernel" else 29  # Which no other test has compiled for.
        simulate(precoders="sle_cf", snr=list(range(levels)))
        assert compiled


def test_only_noise_dependent_precoders_are_solved_for_each_snr(monkeypatch):
    calls, sample = [], CountedErrors.sample
    monkeypatch.setattr(
        CountedErrors, "sample", lambda self, p, *a: calls.append(p.name) or sample(self, p, *a)
    )
    simulate(precoders=["zf", "rzf"])
    assert sorted(calls) == ["rzf", "rzf", "rzf", "zf"]


@pytest.mark.parametrize("name", ALL)
def test_the_simulator_runs_what_the_public_function_does(name):
    function = precoder(name, "qpsk")
    weights = function.keywords.get("params")
    both = {"ours": name, "public": slejax.from_numpy(lambda H, s, mod: function(H, s))}
    results = simulate(precoders=both, snr=10, Mt=5, blocks=5, weights=weights)
    assert column(results, "bit_errors")[0] == column(results, "bit_errors")[1] > 0
