"""The tilt that makes BPSK's users cancel, against plain draws."""

import numpy as np
import pytest
from support import link

from slejax.sampling.importance import cancelling
from slejax.sampling.importance.ladder import PLAIN
from slejax.sampling.importance.latent import draw_latent
from slejax.sampling.importance.mixture import Component, Mixture


@pytest.mark.thorough
def test_a_band_of_its_ratio_has_the_chance_that_plain_blocks_give_it():
    channel = {"name": "geometric", "paths": 2}
    own = link(K=3, channel=channel, mod="bpsk", snr=30, slots=1, precoders="ci_opt")
    assert cancelling.are_drawn(own)
    latent = draw_latent(own, Mixture(own, [Component(cancelling.NAME, 1.0, 0.2)]), 0, 80_000)
    is_tilted, drawn = latent.chosen == 0, latent.realised(latent.variates.gains, latent.s)
    is_plain = ~is_tilted & np.asarray(latent.variates.choices[:, 0] < PLAIN)
    tilt = cancelling.Cancelling.of(own)
    log_ratio = tilt.weighed(drawn, tilt.strengths, latent.choices, is_tilted)[0][:, 0]
    inside = abs(log_ratio - 1) < 2
    both = np.exp(-log_ratio[is_tilted]) * inside[is_tilted], inside[is_plain]
    error = np.hypot(*(each.std() / len(each) ** 0.5 for each in both))
    assert abs(both[0].mean() - both[1].mean()) < 3 * error < 0.25 * both[1].mean()
