"""The 95% interval of a bit error rate, from the spread between independent channel draws."""

from typing import NamedTuple

import numpy as np
from scipy import special

from slejax.link.tally import Tally

_TAIL = 0.025


class Estimate(NamedTuple):
    """Each field is ``(precoders, SNRs)``."""

    ber: np.ndarray
    low: np.ndarray
    high: np.ndarray
    effective_draws: np.ndarray
    """``(Σe)² / Σe²``: how many equally bad draws would give this spread of errors."""


def _gamma_quantile(mean: np.ndarray, variance: np.ndarray, level: float) -> np.ndarray:
    return special.gammaincinv(mean**2 / variance, level) * variance / mean


def estimate(tally: Tally, bits_a_block: int, bits_a_symbol: int) -> Estimate:
    """The rate and its interval, for a tally of at least one block.

    Errors cluster in a few bad draws, so the total is skewed and a symmetric interval is too low.
    It is modelled as a gamma variable with the observed mean and variance, the latter widened by
    Student's factor. The upper end also allows for one more draw as bad as the worst one seen.
    """
    t = tally.closed()
    draws, errors = int(t.draws.flat[0]), t.bit_errors.astype(float)
    bits = t.done * bits_a_block
    effective = errors**2 / np.maximum(t.sum_ee.astype(float), 1)
    if draws < 2:  # One draw says nothing about the others.
        return Estimate(errors / bits, 0 * errors, 0 * errors + 1, effective)

    # Σ(e − n·mean)², in integers so that nothing cancels.
    scatter = (
        t.sum_ee * t.blocks**2 - 2 * t.bit_errors * t.blocks * t.sum_en + t.bit_errors**2 * t.sum_nn
    )
    student = (special.stdtrit(draws - 1, _TAIL) / special.ndtri(_TAIL)) ** 2
    variance = (scatter / t.blocks**2).astype(float) * draws / (draws - 1) * student
    variance = np.maximum(variance, errors * (1 - errors / bits) + 1e-9)
    worst = np.maximum(t.most_e.astype(float) - errors / draws, bits_a_symbol)
    low = np.where(errors > 0, _gamma_quantile(np.maximum(errors, 1), variance, _TAIL), 0)
    high = _gamma_quantile(errors + worst, variance + worst**2, 1 - _TAIL)
    return Estimate(
        errors / bits, low / bits, np.minimum(np.maximum(high, errors) / bits, 1), effective
    )
