"""Channels that are spread evenly from good to bad, so that a mean settles sooner.

A *draw* takes up to 256 channels, sorts them by the power that inverting them costs, and cuts them
into 8 equal strata. It keeps one of each stratum, in a random order. The strata go in pairs: if one
gives its n-th best channel, for a random n, its neighbour gives its n-th worst. Every channel has
the same chance of every place, so each block by itself is a plain one, and a mean is unbiased for
any precoder. The blocks of one draw depend on each other, but the draws do not.
"""

import numpy as np

from slejax._util import draws
from slejax.link.blocks import plain_channels
from slejax.link.job import Job
from slejax.link.settings import STRATA

_IN_A_STRATUM = 32
_ROWS_IN_A_STRATUM = 1024  # Large channels are costly to invert, so there are fewer of them.
_RIDGE = 1e-9


def _cost(H: np.ndarray) -> np.ndarray:
    """About ``tr (H Hᴴ)⁻¹``. It only has to rank the channels, which may be singular."""
    H = (H if H.shape[1] <= H.shape[2] else H.mT).astype(complex)
    gram = H @ H.conj().mT
    gram += _RIDGE * gram * np.eye(H.shape[1]) + np.finfo(float).tiny * np.eye(H.shape[1])
    return np.asarray(np.linalg.inv(gram).trace(axis1=1, axis2=2).real)


def stratified_channels(job: Job, first: int, count: int) -> np.ndarray:
    """Those of `count` blocks from index `first`, before any path loss."""
    indices = np.arange(first // STRATA, (first + count - 1) // STRATA + 1, dtype=np.int32)
    size = min(_IN_A_STRATUM, _ROWS_IN_A_STRATUM // job.settings.K)
    each = STRATA * size
    offered = plain_channels(job, int(indices[0]) * each, len(indices) * each)
    ranked = _cost(offered * job.amplitudes).reshape(-1, each).argsort(kind="stable")

    key = draws.stream(job.settings.seed, draws.Stream.STRATA)
    bits = np.asarray(draws.random_bits(key, indices, 2 * STRATA))
    strata = bits[:, :STRATA].argsort(kind="stable")
    places = np.take_along_axis(bits[:, STRATA:], strata // 2, 1) % size
    ranks = strata * size + np.where(strata % 2, size - 1 - places, places)
    kept = np.take_along_axis(ranked, ranks, 1) + each * np.arange(len(indices))[:, None]
    return offered[kept.ravel()[first % STRATA :][:count]]
