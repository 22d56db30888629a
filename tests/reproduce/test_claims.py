"""The verdicts on the paper's claims."""

import math

import numpy as np
import pytest
from numpy.testing import assert_allclose
from scipy.special import ndtr

from slejax.reproduce import claims
from slejax.results.gain import Curve
from slejax.studies.error_rates import BER


@pytest.mark.parametrize(
    "mean, count, verdict",
    [
        (2, 50, claims.HOLDS),
        (-2, 50, claims.FAILS),
        (0, 50, claims.NOISE),
        (2, 3, claims.NONE),
        (np.nan, 50, claims.NONE),
    ],
)
def test_verdicts(mean, count, verdict):
    assert claims.judge(mean + np.linspace(-1, 1, count), np.mean, (0, math.inf))[3] == verdict


def test_gaps_between_curves_with_known_shifts():
    shifts = {"zf": 6, "sle_sub": 7, "sle_net": 0.8, "sle_cf": 0.5, "ci_cf": 0.1, "ci_opt": 0}
    snr, bits = np.arange(0, 50, 5), np.linspace(0.5, 1.5, 20)

    def curve(shift):
        ber = ndtr(-(10 ** ((snr - shift) / 50)))
        sure = {"doubtful": False, "effective_draws": 20}
        rows = [{"snr_db": x, "ber": y, **sure} for x, y in zip(snr, ber, strict=True)]
        return Curve(
            rows, np.stack([ber[:, None] * bits, 0 * ber[:, None] + bits], 1), [0] * 10, BER
        )

    curves = {name: curve(shift) for name, shift in shifts.items()}
    found = {f.claim: f for f in claims.about_snr("case", curves)}
    value, low, high = found["SLE-CF beats ZF"][3:6]
    assert_allclose(value, 5.5)
    assert 5.45 < low < 5.5 < high < 5.55  # All of that is the allowance for interpolating.
    assert_allclose(found["CI-CF is ahead of every SLE method"].value, 0.4)
    assert [claim for claim, f in found.items() if f.verdict != claims.HOLDS] == [
        "SLE-Sub beats ZF"
    ]


def test_no_verdict_on_the_networks_time_on_a_cpu():
    order = ["zf", "sle_sub", "sle_net", "sle_cf", "ci_cf", "ci_opt", "clarabel"]
    times = {K: {name: np.full(9, K * (i + 1.0)) for i, name in enumerate(order)} for K in (4, 8)}
    assert {f.verdict for f in claims.about_time(times, on_cpu=False)} == {claims.HOLDS}
    for finding in claims.about_time(times, on_cpu=True):
        assert (finding.verdict == claims.NONE) == ("SLE-Net" in finding.claim + finding.case)


def test_noise_in_many_slower_methods_does_not_unseat_the_fastest():
    names = ["sle_sub", "sle_net", "sle_cf", "ci_cf", "ci_opt", "clarabel"]
    own = {name: np.roll(np.tile([0.9, 1.2, 1.2], 15), i) for i, name in enumerate(names)}
    first = next(claims.about_time({4: {"zf": np.ones(45), **own}}, on_cpu=True))
    assert first.claim.startswith("ZF is the fastest") and first.value == 1.2
