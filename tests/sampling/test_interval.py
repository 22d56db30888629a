"""The running totals and the interval, on made-up counts whose true rate is known."""

import numpy as np
import pytest
from scipy.special import ndtr
from support import summed

from slejax.sampling.interval import estimate
from slejax.sampling.tally import Tally


@pytest.mark.parametrize("snr_db", [0, 10, 20])
def test_coverage_on_rayleigh_fading(snr_db):
    rng, snr, runs = np.random.default_rng(0), 10 ** (snr_db / 10), 1000
    errors = rng.binomial(2000, ndtr(-np.sqrt(snr * rng.exponential(size=(200, runs, 1)))))
    rate = estimate(Tally.empty(runs, 1).add(summed(errors, 1)), 2000, 2)
    true = (1 - np.sqrt(snr / (2 + snr))) / 2
    assert 0.93 < np.mean((rate.low <= true) & (true <= rate.high)) < 0.995


def test_one_draw_gives_no_interval():
    rate = estimate(Tally.empty(1, 1).add(summed([[[3]], [[4]]], 5)), 100, 2)
    assert (rate.low.item(), rate.ber.item(), rate.high.item()) == (0, 0.035, 1)


def test_few_similar_draws_get_students_interval():
    errors = 10**6 + np.array([-3, -1, 0, 1, 3]) * 10**4
    rate = estimate(Tally.empty(1, 1).add(summed(errors[:, None, None], 1)), 10**8, 2)
    half = 2.776 * errors.std(ddof=1) / 5**0.5
    assert rate.ber.item() - rate.low.item() == pytest.approx(half / 1e8, rel=0.02)
    assert rate.high.item() - rate.ber.item() > 1.15 * half / 1e8  # For one more bad draw.


def test_pooling_equals_one_long_run():
    errors = np.array([1, 4, 2, 90, 3, 0])[:, None, None]
    first, second, whole = (
        Tally.empty(1, 1).add(summed(some, 1)) for some in (errors[:3], errors[3:], errors)
    )
    assert estimate(first.pooled(second), 100, 2) == estimate(whole, 100, 2)
