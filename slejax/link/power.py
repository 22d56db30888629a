"""The power that a chunk of blocks needs for each target.

The outcome is in the form of error counts, so that the same sums give its mean and its interval.
A block's `weight` is the share of its slots whose targets are met. Its `bit_errors` are that weight
times the mean power of those slots, in dB.
"""

import functools
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array

from slejax.constellation import Modulation
from slejax.core.status import Status
from slejax.link.blocks import Traffic
from slejax.link.counted_errors import Counts
from slejax.link.precoding import Sent
from slejax.precoders.power import just_enough, sinr_beamformer


def _outcome(power: Any, share: Any, flagged: Any, more_db: Any = 0) -> Counts:
    share = np.asarray(share, float)
    decibels = share * (10 * np.log10(np.where(share > 0, power, 1), dtype=float) + more_db)
    return Counts(decibels, 0 * share, 1.0 * flagged, 0 * share, 0 * share, share)


@functools.partial(jax.jit, static_argnums=(0, 1))
def _at_0_db(mod: Modulation, one_matrix: bool, traffic: Traffic, sent: Sent) -> tuple[Array, ...]:
    scale = jax.vmap(functools.partial(just_enough, mod, one_matrix))
    x, _, status = scale(traffic.H, traffic.s, sent.x, sent.status)
    met = status <= Status.SINGULAR
    power = (jnp.abs(x) ** 2).sum((1, 2)) / met.sum(1)
    return power, met.sum(1), (met & (status != Status.OK)).sum(1)


def of_precoder(
    mod: Modulation, one_matrix: bool, traffic: Traffic, sent: Sent, targets: tuple[float, ...]
) -> Counts:
    """A precoder's power is proportional to the target, so one design serves them all."""
    power, met, flagged = (np.asarray(a)[:, None] for a in _at_0_db(mod, one_matrix, traffic, sent))
    return _outcome(power, met / traffic.s.shape[1], flagged, np.array(targets))


def of_beamformer(traffic: Traffic, targets: tuple[float, ...]) -> Counts:
    """Its power is already the mean over the symbols."""
    _, power, status = sinr_beamformer(traffic.H[:, None], np.array(targets)[:, None])
    unsure = np.asarray(status) == Status.INACCURATE
    return _outcome(np.asarray(power), np.isfinite(power), unsure * traffic.s.shape[1])
