"""The tilt that makes BPSK's users cancel, against plain draws."""

import jax
import numpy as np
import pytest
from support import link

import slejax
from slejax.sampling.importance import cancelling
from slejax.sampling.importance.drawing import draw_weighted
from slejax.sampling.importance.mixture import Component, Mixture


def weakest(H):
    return np.linalg.eigvalsh(np.asarray(H @ H.conj().mT).real)[:, 0]


@pytest.mark.thorough
def test_nearly_singular_real_channels_keep_their_chance():
    own = link(K=6, Mt=7, mod="bpsk", snr=30, slots=1, precoders="ci_opt")
    assert cancelling.are_drawn(own)
    mixture = Mixture(own, [Component(cancelling.NAME, 1.0, 0.5)])
    drawn = [draw_weighted(own, mixture, first, 2000) for first in range(0, 30_000, 2000)]
    tilted = np.concatenate([(weakest(each.H) < 0.08) * each.weights[:, 0] for each in drawn])
    H = slejax.geometric_channel(jax.random.key(0), 500_000, 6, 7, trajectory=1)
    plain = weakest(H) < 0.08
    error = np.hypot(tilted.std() / len(tilted) ** 0.5, plain.std() / len(plain) ** 0.5)
    assert abs(tilted.mean() - plain.mean()) < 3 * error < 0.3 * plain.mean()
