"""ZF's error rates on channels that are functions, against a method that shares no code with ours.

Usage: python docs/measure/own_channels.py [case ...]. In 45 minutes, it prints how often the 95%
intervals hold the truth, over 20 seeds, and how often one fails without a mark.

The truth is by sequential Monte Carlo. It raises the SNR in small steps, weighs its particles by
their errors, and moves their geometry, gains and symbols by the Metropolis rule.
"""

import sys
import warnings

import jax
import jax.numpy as jnp
import numpy as np
from jax.scipy.special import log_ndtr, logsumexp, ndtr

import slejax

warnings.simplefilter("ignore")
jax.config.update("jax_enable_x64", True)
SEEDS, MOVES, RUNS = 20, 12, 4


def steering(degrees, Mt):
    return jnp.exp(1j * jnp.pi * jnp.sin(jnp.deg2rad(degrees))[..., None] * jnp.arange(Mt))


def rician(uniform, Mt, kappa=4, correlation=0.7):
    root = np.linalg.cholesky(correlation ** abs(np.arange(Mt) - np.arange(Mt)[:, None])).T
    mean = (kappa / (1 + kappa)) ** 0.5 * steering(120 * uniform[:, 0] - 60, Mt)
    return mean, root[None] / (1 + kappa) ** 0.5


def one_ring(uniform, Mt, spread=30):
    """Each user's scatterers lie evenly round its own angle."""
    angles = 120 * uniform[:, :1] - 60 + jnp.linspace(-spread, spread, 2 * Mt)
    return 0, steering(angles, Mt) / (2 * Mt) ** 0.5


def paths(L):
    return lambda uniform, Mt: (0, steering(180 * uniform[:, :L] - 90, Mt) / L**0.5)


def cell_free(uniform, Mt):
    """Each antenna's gain to each user is spread over 20 dB."""
    return 0, 10 ** (0.333 - uniform[:, :Mt, None]) * jnp.eye(Mt)


def truth(model, K, Mt, snr, particles):
    """The BER of QPSK at each SNR, and its standard error as a share."""
    L = model(jnp.zeros((K, 16)), Mt)[1].shape[1]
    levels = np.unique(np.r_[snr, np.arange(-10, max(snr), 0.5)])

    def inverse_power(z):
        mean, factor = model(ndtr(z[:, 2 : 2 + 16]), Mt)
        gains = (z[:, 18 : 18 + L] + 1j * z[:, 18 + L :]) / 2**0.5
        H, s = mean + (gains[..., None] * factor).sum(1), jnp.sign(z[:, 0]) + 1j * jnp.sign(z[:, 1])
        rest, total = jnp.c_[H, s / 2**0.5], 0
        for _ in range(K):  # Gram–Schmidt, which carries the symbols along.
            row = rest[0] / jnp.linalg.norm(rest[0, :-1])
            rest, total = (
                rest[1:] - jnp.outer(rest[1:, :-1] @ row[:-1].conj(), row),
                total + abs(row[-1]) ** 2,
            )
        return 1 / total

    def log_ber(t, level):
        return log_ndtr(-jnp.sqrt(t * 10 ** (level / 10)))

    def step(state, inputs):
        (z, t, before, total), (key, level) = state, inputs
        weights = log_ber(t, level) - before
        places = (jnp.arange(particles) + jax.random.uniform(key)) / particles
        kept = jnp.searchsorted(jnp.cumsum(jax.nn.softmax(weights))[:-1], places)

        def move(state, key):
            (z, t), (a, b, c, d) = state, jax.random.split(key, 4)
            stride = 10 ** jax.random.uniform(a, (particles, 1, 1), minval=-1.5, maxval=0)
            is_geometry = jnp.arange(z.shape[2]) < 18
            stride *= is_geometry == jax.random.bernoulli(d, 0.3, (particles, 1, 1))
            noise = jax.random.normal(b, z.shape, "float32")
            other = (1 - stride**2) ** 0.5 * z + stride * noise
            its = jax.vmap(inverse_power)(other)
            takes = jnp.log(jax.random.uniform(c, t.shape)) < log_ber(its, level) - log_ber(
                t, level
            )
            return (jnp.where(takes[:, None, None], other, z), jnp.where(takes, its, t)), None

        (z, t), _ = jax.lax.scan(move, (z[kept], t[kept]), jax.random.split(key, MOVES))
        total += logsumexp(weights) - np.log(particles)
        return (z, t, log_ber(t, level), total), total

    @jax.jit
    def run(key):
        first, *keys = jax.random.split(key, len(levels) + 1)
        z = jax.random.normal(first, (particles, K, 18 + 2 * L))
        state = z, jax.vmap(inverse_power)(z), jnp.zeros(particles), 0.0
        return jnp.exp(jax.lax.scan(step, state, (jnp.stack(keys), levels))[1])

    runs = np.array([run(jax.random.key(n)) for n in range(RUNS)])[:, np.isin(levels, snr)]
    return runs.mean(0), runs.std(0, ddof=1) / RUNS**0.5 / runs.mean(0)


def measure(model, K, Mt, snr, particles=2000, plain=False):
    """Where the intervals are narrow, the truth needs more particles to be narrower still."""

    def channel(key, K, Mt):
        first, second = jax.random.split(key)
        mean, factor = model(jax.random.uniform(first, (K, 16)), Mt)
        gains = jax.random.normal(second, (K, factor.shape[1], 1), complex)
        return mean + (gains * factor).sum(1) if plain else slejax.GaussianRows(mean, factor)

    def table(seed):
        keys = {"K": K, "Mt": Mt, "snr": snr, "precoders": "zf", "progress": False}
        rows = slejax.simulate(channel=channel, seed=seed, **keys).rows
        return [
            [row[k] for row in rows] for k in ("ber", "ber_low", "ber_high", "doubtful", "blocks")
        ]

    true, error = truth(model, K, Mt, snr, particles)
    ber, low, high, doubtful, blocks = np.swapaxes([table(n) for n in range(SEEDS)], 0, 1)
    covered = (low <= true) & (true <= high)
    print("  true:", *(f"{rate:.2e}±{own:.0%}" for rate, own in zip(true, error, strict=True)))
    print("  mean over true:", *(f"{share:.2f}" for share in ber.mean(0) / true))
    print("  covered:", *(f"{share:.0%}" for share in covered.mean(0)))
    print("  doubtful:", *(f"{share:.0%}" for share in doubtful.mean(0)))
    print("  neither:", *(f"{share:.0%}" for share in (~covered & (doubtful == 0)).mean(0)))
    print(f"  median blocks: {np.median(blocks):,.0f}", flush=True)


CASES = {
    "rician": lambda: measure(rician, 4, 16, [5, 10, 15, 20]),
    "one_ring": lambda: measure(one_ring, 4, 8, [10, 20, 30, 40]),
    "cell_free": lambda: measure(cell_free, 4, 8, [10, 20, 25, 30], 16_000),
    "paths_12": lambda: measure(paths(12), 4, 16, [5, 10, 15, 20]),
    "paths_3": lambda: measure(paths(3), 4, 8, [10, 20, 30, 40], 16_000),
    "plain": lambda: measure(cell_free, 4, 8, [10, 15, 20, 30], 16_000, plain=True),
}
for name in sys.argv[1:] or CASES:
    print(name)
    CASES[name]()
