"""The tilt that vector perturbation needs, whose blocks do not all count."""

import jax
import numpy as np
import pytest
from numpy.testing import assert_allclose
from scipy import special
from support import case, column, link, weighted

import slejax
from slejax.link.engine import computing
from slejax.sampling.importance.drawing import draw_weighted
from slejax.sampling.importance.mixture import Component, Mixture


@pytest.mark.thorough
@pytest.mark.parametrize(
    "channel, losses, path",
    [
        ("rayleigh", [0, 3], "on_kernel"),
        ({"name": "geometric", "paths": 3, "grid": 4}, 0, "on_definition"),
    ],
)
def test_weighted_means_are_the_plain_ones(channel, losses, path, request):
    """Given the paths, the mean of exp(−ρ ‖u H‖²) is a determinant. A large ρ makes it rare."""
    request.getfixturevalue(path)
    keys = {"K": 2, "Mt": 2, "slots": 1, "snr": 30, "rescale": "block", "path_loss_db": losses}
    own = link(channel=channel, precoders="vp", estimator="importance", **keys)
    mixture = Mixture(own, [Component("short vector", 1.0, 0.9)])
    with computing(own):
        chunks = [draw_weighted(own, mixture, first, 4096) for first in range(0, 2**17, 4096)]
    H, weights = (np.concatenate([getattr(c, name) for c in chunks]) for name in ("H", "weights"))
    if channel == "rayleigh":
        C = np.eye(2) * own.amplitudes[:, None, None] ** 2
    else:
        rows = 1j ** np.outer(np.indices([4] * 3).ravel(), [0, 1]).reshape(3, -1, 2)
        C = [np.einsum("pni,pnj->nij", rows.conj(), rows) / 3] * 2
    every = (np.indices([5] * 4).reshape(4, -1).T - 2).reshape(-1, 2, 2) @ [1, 1j]
    sizes = np.linalg.norm(every, axis=1) ** 2
    for least, most, rho in (0, 0.5, 0), (0.5, 1.5, 300), (1.5, 4.5, 300), (4.5, 17, 100):
        some = every[(least <= sizes) & (sizes < most) & (every[:, 0].real >= every[:, 0].imag)]
        both = (abs(u[0]) ** 2 * C[0][:, None] + abs(u[1]) ** 2 * C[1] for u in some)
        wanted = sum(np.mean(1 / np.linalg.det(np.eye(2) + rho * each).real) for each in both)
        values = weights[:, 0] * sum(np.exp(-rho * (abs(u @ H) ** 2).sum(1)) for u in some)
        deviation = values.std() / len(values) ** 0.5
        assert abs(values.mean() - wanted) < 4 * deviation < 0.3 * wanted


@pytest.mark.thorough
def test_deep_rates_of_vector_perturbation_continue_those_of_plain_channels():
    """At 2 × 2 a decade of SNR takes two of the BER, but for a logarithmic factor."""
    H, s = case("qpsk", K=2, Mt=2, blocks=2_000_000, slots=2)
    gain = np.asarray(jax.device_get(slejax.vp(H, s, "qpsk").gain[..., 0]))
    plain = [special.erfc(gain * (10 ** (snr / 10) / 2) ** 0.5).mean() for snr in (20, 25)]
    results = weighted(
        K=2, channel="rayleigh", precoders="vp", snr=[20, 25, 40, 60], target_width=0.1
    )
    ber = np.array(column(results, "ber"))
    assert_allclose(ber[:2], plain, rtol=0.1)
    over_power_law = ber * 10 ** (np.array([20, 25, 40, 60]) / 5)
    line = np.polyfit([20, 40], over_power_law[[0, 2]], 1)
    assert line[0] > 0 and over_power_law[3] == pytest.approx(np.polyval(line, 60), rel=0.15)
