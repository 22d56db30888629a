"""The fades of BPSK. ZF fails where H is nearly singular, and a method on parts where its real
channel is. So half the blocks are faded as the one, and half as the other.

The real channel has Gaussian rows too, with the real and the imaginary parts of the gains as its
own. They have the same density, ``exp(−z²)``, so only the ratio's determinant changes: to its root.
"""

import math
from collections.abc import Callable

import jax.numpy as jnp
from jax import Array

from slejax._util import programs
from slejax.core.real import real_channel
from slejax.sampling.importance.fades import Faded
from slejax.sampling.importance.paths import Paths
from slejax.sampling.importance.variates import Variates

Fade = Callable[[Variates, Paths | None, float], Faded]
"""Its last argument is the share of a complex number that each gain is."""


@programs.jit()
def _as_real(variates: Variates, paths: Paths | None) -> tuple[Variates, Paths | None]:
    if paths:
        rows = jnp.concatenate([real_channel(paths.rows), real_channel(-1j * paths.rows)], 2)
        mean = None if paths.mean is None else real_channel(paths.mean)
        paths = paths._replace(rows=rows, mean=mean)
    return variates._replace(gains=real_channel(variates.gains)), paths


@programs.jit()
def _settled(variates: Variates, gains: Array, real: Array, share: float) -> Variates:
    """The variates with each block's own gains, which no fade will move again."""
    re, minus_im = jnp.split(real.real, 2, 2)
    is_real = variates.choices[:, 1] * 256 % 1 < share  # These bits have decided nothing yet.
    gains = jnp.where(is_real[:, None, None], re - 1j * minus_im, gains)
    return variates._replace(gains=gains.astype(variates.gains.dtype), choices=0 * variates.choices)


@programs.jit()
def _either(one: Array | None, other: Array | None) -> Array:
    one, other = (-jnp.inf if each is None else each for each in (one, other))
    return jnp.logaddexp(one, other) - math.log(2)


def both(fade: Fade, variates: Variates, paths: Paths | None, has_inverse: bool) -> Faded:
    """The mixture of the two. If H never `has_inverse`, the real fade is alone."""
    drawn = fade(variates, paths, 1).gains, fade(*_as_real(variates, paths), 0.5).gains
    settled = _settled(variates, *drawn, 0.5 if has_inverse else 1.0)
    usual, real = fade(settled, paths, 1), fade(*_as_real(settled, paths), 0.5)
    if not has_inverse:
        return real._replace(H=usual.H, gains=usual.gains)

    def along(s: Array) -> Array:
        return _either(*(each.along and each.along(s) for each in (usual, real)))

    log_ratio = _either(usual.log_ratio, real.log_ratio)
    return Faded(usual.H, usual.gains, log_ratio, (usual.along or real.along) and along, real.G)
