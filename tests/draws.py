"""A seed's plain blocks, from their recipe and the public functions. Releases keep these draws."""

from typing import NamedTuple

import jax
import numpy as np

import slejax

CHANNEL, SYMBOLS, NOISE, CSI_ERROR = range(4)
PILOTS = 12


class Blocks(NamedTuple):
    H: np.ndarray
    estimate: np.ndarray
    s: np.ndarray
    labels: np.ndarray
    noise: np.ndarray
    """This and the labels are (blocks, K, slots)."""


def stream(seed, purpose):
    return jax.random.fold_in(jax.random.key(seed), purpose)


def _words(key, blocks, *shape):
    keys = jax.vmap(jax.random.fold_in, (None, 0))(key, np.arange(blocks))
    return np.asarray(jax.vmap(lambda key: jax.random.bits(key, shape, "uint32"))(keys))


def _gaussian(key, blocks, *shape):
    return _normal(_words(key, blocks, 2, *shape))


def _normal(words):
    size = jax.scipy.special.ndtri(((words >> 1).astype("f4") + 0.5) * 2.0**-32)
    re, im = np.where(words & 1, size, -size).astype(float).swapaxes(0, 1) * 0.5**0.5
    return re + 1j * im


def plain(K, blocks, slots, Mt=None, mod="qpsk", channel="geometric", seed=0, **options):
    """Of the other options of a study, only `csi_error` and `path_loss_db` change the draws."""
    Mt, points, error = Mt or K, slejax.modulation(mod).points, options.get("csi_error", 0)
    own = {"name": channel} if isinstance(channel, str) else dict(channel)
    model = getattr(slejax, f"{own.pop('name')}_channel")
    H = np.asarray(model(stream(seed, CHANNEL), blocks, K, Mt, **own))
    labels = (_words(stream(seed, SYMBOLS), blocks, K, slots) % len(points)).astype(int)
    estimate = (1 - error) ** 0.5 * H + error**0.5 * _gaussian(
        stream(seed, CSI_ERROR), blocks, K, Mt
    )
    loss = 10 ** (-np.reshape(options.get("path_loss_db", 0), (-1, 1)) / 20)
    noise = _gaussian(stream(seed, NOISE), blocks, K, slots)
    return Blocks(H * loss, estimate * loss, points[labels.mT], labels, noise)


def pilots(P, K, blocks, mod):
    """The pilots and a noise that gives their estimates, both (blocks, P, K)."""
    words, constellation = _words(stream(0, PILOTS), blocks, (P + 2) * K), slejax.modulation(mod)
    inner = ~np.asarray(constellation.split(constellation.points)[1]).reshape(-1, 2).any(1)
    points = constellation.points[inner] if inner.any() else constellation.points
    s = points[words[:, : P * K].reshape(-1, P, K) % len(points)]
    along = _normal(words[:, P * K :].reshape(-1, 2, 1, K))
    return s, along * s / np.linalg.norm(s, axis=1, keepdims=True)
