"""The 95% interval of an error rate or a mean, from the spread between independent draws."""

import dataclasses
from collections.abc import Callable
from typing import NamedTuple

import numpy as np
import scipy

from slejax.sampling.tally import Tally

_TAIL = 0.025
_RESAMPLES = 2000
_TAILS_ACCURACY = 1e-4
_TINY = 1e-100
_ONE_DECIDES = 0.8  # The skewness of a mean is 1 if all its spread comes from one draw.
_ROUNDING = 1e-5


class Estimate(NamedTuple):
    """Each field is ``(precoders, SNRs)``."""

    ber: np.ndarray
    low: np.ndarray
    high: np.ndarray
    effective_draws: np.ndarray
    """``(Σe)² / Σe²``: how many equally bad draws would give this spread of errors."""


def _gamma_quantile(mean: np.ndarray, variance: np.ndarray, level: float) -> np.ndarray:
    return scipy.special.gammaincinv(mean**2 / variance, level) * variance / mean


def _scatter(t: Tally) -> np.ndarray:
    """``Σ(e − n·mean)²`` over the draws, for plain counts in integers so that nothing cancels."""
    n = np.where(t.weight > 0, t.weight, 1)
    scatter = t.sum_ee * n**2 - 2 * t.total * n * t.sum_en + t.total**2 * t.sum_nn
    return np.maximum((scatter / n**2).astype(float), 0)


def mean_interval(tally: Tally) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """The weighted mean of an amount that is not skewed, and Student's interval. NaN if unknown."""
    t = tally.closed()
    weight = t.weight.astype(float)
    with np.errstate(all="ignore"):
        mean, draws = t.total.astype(float) / weight, weight**2 / t.sum_nn.astype(float)
        spare = np.where(draws > 1.5, draws - 1, np.nan)
        half = (
            scipy.special.stdtrit(spare, 1 - _TAIL) * np.sqrt(_scatter(t) * draws / spare) / weight
        )
    return mean, mean - half, mean + half


def skewed_interval(tally: Tally) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """:func:`mean_interval` for any amount. The side of its long tail is longer.

    Cornish and Fisher's expansion moves an end by ``(2z² + 1) / 6`` standard errors for each unit
    of the mean's skewness, which the groups of draws give. That is doubled, since the runs that
    have missed the tail also show too little skewness. Where one draw makes nearly all the spread,
    the mean may not even be finite, and so that end is not.
    """
    assert tally.group_e is not None and tally.group_n is not None
    mean, low, high = mean_interval(tally)
    off = tally.group_e.astype(float) - mean[..., None] * tally.group_n.astype(float)
    off /= np.maximum(np.linalg.norm(off, axis=-1, keepdims=True), _TINY)
    z, skewness, half = scipy.special.ndtri(1 - _TAIL), (off**3).sum(-1), high - mean
    shift = skewness * (2 * z**2 + 1) / 3 * half / z
    is_unbounded = (abs(skewness) > _ONE_DECIDES) & (half > _ROUNDING * abs(mean))
    shift = np.where(is_unbounded, np.copysign(np.inf, skewness), shift)
    return mean, low + np.minimum(shift, 0), high + np.maximum(shift, 0)


def with_an_empty_draw(tally: Tally, share: float) -> Tally:
    """The tally as if one more draw, with that share of the mean weight, had had the value 0."""
    t = tally.closed()
    n = share * t.weight / t.draws
    return dataclasses.replace(t, weight=t.weight + n, sum_nn=t.sum_nn + n * n, draws=t.draws + 1)


def estimate(
    tally: Tally, bits_a_block: int, bits_a_symbol: int | None, tail: float = _TAIL
) -> Estimate:
    """The rate and its interval, for a tally of at least one block.

    Errors cluster in a few bad draws, so the total is skewed and a symmetric interval is too low.
    It is modelled as a gamma variable with the observed mean and variance, the latter widened by
    Student's factor. The upper end also allows for one more draw as bad as the worst one seen.

    `bits_a_symbol` is None for weighted errors, which are means and do not come in whole bits.
    Dividing those by the total weight, and not by the blocks, removes the weights' own noise.
    """
    t = tally.closed()
    draws, errors = int(t.draws.flat[0]), t.total.astype(float)
    bits = np.maximum(t.weight.astype(float), _TINY) * bits_a_block
    effective = errors**2 / np.maximum(t.sum_ee.astype(float), _TINY**2)
    if draws < 2:  # One draw says nothing about the others.
        return Estimate(errors / bits, 0 * errors, 0 * errors + 1, effective)

    student = (scipy.special.stdtrit(draws - 1, tail) / scipy.special.ndtri(tail)) ** 2
    variance = _scatter(t) * draws / (draws - 1) * student
    if bits_a_symbol:
        least, variance = 1.0, np.maximum(variance, errors * (1 - errors / bits) + 1e-9)
    else:
        least, variance = _TINY, np.maximum(variance, (_TAILS_ACCURACY * errors + _TINY) ** 2)
    worst = np.maximum(t.most_e.astype(float) - errors / draws, bits_a_symbol or _TINY)
    low = np.where(errors > 0, _gamma_quantile(np.maximum(errors, least), variance, tail), 0)
    high = _gamma_quantile(errors + worst, variance + worst**2, 1 - tail)
    return Estimate(
        errors / bits, low / bits, np.minimum(np.maximum(high, errors) / bits, 1), effective
    )


def jackknife(*sets: np.ndarray) -> float:
    """Half the 95% interval of a statistic, from its values with one sample left out at a time.

    Each array is for an independent set of samples. Where a few samples cause most of the spread,
    Student's factor has few degrees of freedom, by Satterthwaite's rule.
    """
    squares = [(own - own.mean()) ** 2 * (len(own) - 1) / len(own) for own in sets]
    variance = sum(own.sum() for own in squares)
    if not variance > 0:
        return float(variance)
    freedom = 2 * variance**2 / max(sum(len(own) * own.var() for own in squares), _TINY)
    freedom = min(freedom, sum(len(own) - 1 for own in sets))
    return float(scipy.special.stdtrit(freedom, 1 - _TAIL) * np.sqrt(variance))


def resampled(statistic: Callable[[np.ndarray], float], samples: np.ndarray) -> tuple[float, float]:
    """The 95% bootstrap interval of a statistic of independent samples.

    A resample for which the statistic is NaN could lie on either side.
    """
    picks = np.random.default_rng(0).integers(len(samples), size=(_RESAMPLES, len(samples)))
    with np.errstate(all="ignore"):
        again = np.array([statistic(samples[pick]) for pick in picks])
    low = np.quantile(np.where(np.isnan(again), -np.inf, again), _TAIL, method="lower")
    high = np.quantile(np.where(np.isnan(again), np.inf, again), 1 - _TAIL, method="higher")
    return float(low), float(high)
