"""The modulo of Tomlinson–Harashima precoding and vector perturbation."""

import math

import jax.numpy as jnp
from jax import Array

_NARROW, _HARMONICS = 12.0, 5  # Both sums below are then good to 1e-10.


def shift(value: Array, base: Array | float) -> Array:
    """The multiple of `base` that is nearest to a real value, or on each axis to a complex one."""
    return base * jnp.round(value / base)


def fold(value: Array, base: Array | float) -> Array:
    """The value, brought to within half a `base` of 0."""
    return value - shift(value, base)


def log_wrapped(distance: Array, precision: Array | float, base: float) -> Array:
    """``log Σ_m exp(−precision · (distance + m · base)²)``, but for a term in `precision` alone.

    A narrow Gaussian needs its three nearest copies, and a wide one a few Fourier terms.
    """
    d, t = jnp.abs(fold(distance / base, 1.0)), precision * base**2
    narrow = jnp.log1p(jnp.exp(t * (2 * d - 1)) + jnp.exp(-t * (2 * d + 1))) - t * d * d
    waves = [jnp.ones_like(d), jnp.cos(2 * math.pi * d)]
    while len(waves) <= _HARMONICS:
        waves.append(2 * waves[1] * waves[-1] - waves[-2])
    decay = math.pi**2 / jnp.clip(t, 1e-3, _NARROW)
    ripple = sum(jnp.exp(-decay * m * m) * wave for m, wave in enumerate(waves) if m)
    return jnp.where(t < _NARROW, jnp.log1p(2 * ripple), narrow)
