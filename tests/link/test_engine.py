"""Chunks, threads, and work that is done once."""

import collections

import pytest
from support import ALL, case, column, compiling, precoder, simulate

import slejax


def test_counts_do_not_depend_on_chunks_or_company(monkeypatch):
    whole = simulate()
    alone = simulate(precoders="sle_cf", snr=10).rows
    assert alone == [
        row for row in whole.rows if (row["precoder"], row["snr_db"]) == ("sle_cf", 10)
    ]
    assert column(simulate(seed=1), "bit_errors") != column(whole, "bit_errors")
    monkeypatch.setattr("slejax.link.engine.chunk_blocks", lambda *_: 3)
    for key in ("bit_errors", "symbol_errors", "ber_low", "ber_high"):
        assert column(simulate(), key) == column(whole, key)


def test_other_values_compile_nothing(on_cpu, either_path):
    simulate(precoders=["sle_cf", "rzf"])
    with compiling() as compiled:
        simulate(precoders=["sle_cf", "rzf"], snr=[3, 4, 5], blocks=400, seed=9, R=2, csi_error=0.1)
        assert not compiled
        levels = 23 if either_path == "on_kernel" else 29  # Which no other test has compiled for.
        simulate(precoders="sle_cf", snr=list(range(levels)))
        assert compiled


def test_only_noise_dependent_precoders_are_solved_for_each_snr():
    calls = []

    def deaf(H, s, mod):
        calls.append(None)
        return s @ H.conj()

    def listening(H, s, mod, noise_var):
        calls.append(noise_var)
        return s @ H.conj()

    def for_blocks(blocks):
        """The first stored channels are probed alike, however many blocks then run."""
        calls.clear()
        simulate(precoders=[*map(slejax.from_numpy, (deaf, listening))], channel=H, blocks=blocks)
        return collections.Counter(each and round(each, 6) for each in calls)

    H = case("qpsk", blocks=6, Mt=4)[0]
    assert for_blocks(6) - for_blocks(5) == {None: 1, 1: 1, 0.1: 1, 0.01: 1}


@pytest.mark.parametrize("name", ALL)
def test_the_simulator_runs_what_the_public_function_does(name):
    function = precoder(name, "qpsk")
    weights = function.keywords.get("params")
    both = {"ours": name, "public": slejax.from_numpy(lambda H, s, mod: function(H, s))}
    results = simulate(precoders=both, snr=10, Mt=5, blocks=5, weights=weights)
    assert column(results, "bit_errors")[0] == column(results, "bit_errors")[1] > 0
