"""Users' precoders. A change to what they do would change the fingerprints that were stored."""

import functools

import jax
import jax.numpy as jnp

import slejax


@slejax.from_rule
def half_step(V, outer):
    return 1 + outer * jnp.maximum(-0.5 * V.sum(1) / jnp.diag(V), 0)


def jitter(H, s, mod, key):
    return s @ H.conj() + 0.1 * jax.random.normal(key, s.shape)


@slejax.from_numpy
def mine(H, s, mod):
    return s @ H.conj() + 0.5 * s


def wrapping(H, s, mod, transmitter, iterations):
    return half_step(H, s, mod).x * iterations


three_steps = functools.partial(slejax.sle_cf, iterations=3)
