"""What the search adds to the time of a user's precoder that has no failure.

Usage: python docs/measure/search.py. It takes about a minute. Runs with and without the search take
turns, and the first pair, which compiles, is left out.
"""

import time
from unittest import mock

import jax.numpy as jnp
import numpy as np

import slejax


def jax_zf(H, s, mod):
    return s @ jnp.linalg.solve(H @ H.conj().T, H).conj()


@slejax.from_numpy
def numpy_zf(H, s, mod):
    return s @ np.linalg.pinv(H).T


@slejax.from_rule
def half_step(V, outer):
    return 1 + outer * jnp.maximum(-0.5 * V.sum(1) / jnp.diag(V), 0)


def seconds(**keys):
    start = time.perf_counter()
    slejax.simulate(progress=False, **keys)
    return time.perf_counter() - start


CASES = {
    "a rule, K = 8": {"K": 8, "precoders": half_step},
    "JAX, K = 4": {"K": 4, "precoders": jax_zf},
    "JAX, Rayleigh, 4 × 32": {"K": 4, "Mt": 32, "channel": "rayleigh", "precoders": jax_zf},
    "NumPy, Rayleigh, K = 4": {"K": 4, "channel": "rayleigh", "precoders": numpy_zf},
    "JAX, only 2,000 blocks": {"K": 4, "snr": 10, "channel": "rayleigh", "precoders": jax_zf},
}
for name, keys in CASES.items():
    pairs = []
    for seed in range(8):
        searched = seconds(seed=seed, **keys)
        with mock.patch("slejax.sampling.search.stages.is_needed", return_value=False):
            pairs.append((searched, seconds(seed=seed, **keys)))
    searched, plain = np.transpose(pairs[1:])
    print(f"{name}: {np.median(plain):.2f} s, times {np.median(searched / plain):.2f}")
