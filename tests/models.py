"""Channels and metrics as a user would write them, in a module that can be imported."""

import jax
import jax.numpy as jnp

import slejax


def plain(key, K, Mt, size=1.0):
    return size * jax.random.normal(key, (K, Mt), complex)


def white(key, K, Mt, size=1.0, users=1):
    return slejax.GaussianRows(0, size * jnp.broadcast_to(jnp.eye(Mt), (users, Mt, Mt)))


def uneven(key, K, Mt, L=5, shared=False):
    """A mean, and factors that differ from block to block and leave one entry fixed."""
    first, second = jax.random.split(key)
    factor = jax.random.normal(second, (1 if shared else K, L, Mt), complex) / (2 * L) ** 0.5
    mean = jnp.exp(7j * jax.random.uniform(first, (K, Mt))) / 2**0.5
    return slejax.GaussianRows(mean, factor * (jnp.arange(len(factor) * Mt) > 0).reshape(-1, 1, Mt))


def turned(key, K, Mt):
    """Its side tells the rows' mean, which outweighs the rest."""
    mean = jax.random.normal(key, (K, Mt), complex)
    return slejax.GaussianRows(mean, 1e-4 * jnp.eye(Mt)[None]), {"mean": mean, "index": 3}


def told(key, K, Mt):
    H = plain(key, K, Mt)
    return H, {"mean": H, "index": 3}


def zf_by_side(H, s, mod, side):
    return s @ jnp.linalg.pinv(side["mean"]).T


def strength(H, s, x):
    return abs(H[0, 0]) ** 2


def mismatch(H, s, x, side):
    return abs(H - side["mean"]).max()
