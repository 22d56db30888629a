"""The fades of BPSK. ZF fails where H is nearly singular, and a method on parts where its real
channel is. So some blocks are faded as the one, and the rest as the other.

The real channel has Gaussian rows too, with the real and the imaginary parts of the gains as its
own. They have the same density, ``exp(−z²)``, so only the ratio's determinant changes: to its root.
"""

import jax.numpy as jnp
from jax import Array

from slejax._util import programs
from slejax.core.real import real_channel
from slejax.link.link import Link
from slejax.sampling.importance.fades import Faded, fade_of
from slejax.sampling.importance.paths import Paths
from slejax.sampling.importance.variates import Variates

_REAL_SHARE = 7 / 8  # Its errors are far the rarer.

_real_gains = programs.jit()(real_channel)


@programs.jit()
def _real_paths(paths: Paths) -> Paths:
    rows = jnp.concatenate([real_channel(paths.rows), real_channel(-1j * paths.rows)], 2)
    return paths._replace(rows=rows, mean=None if paths.mean is None else real_channel(paths.mean))


@programs.jit()
def _chosen(choices: Array, gains: Array, real: Array, share: float) -> Array:
    re, minus_im = jnp.split(real.real, 2, 2)
    is_real = choices[:, 1] * 256 % 1 < share  # These bits have decided nothing yet.
    return jnp.where(is_real[:, None, None], re - 1j * minus_im, gains).astype(gains.dtype)


@programs.jit()
def _mixed(usual: Array, real: Array, share: float) -> Array:
    return jnp.logaddexp(usual + jnp.log1p(-share), real + jnp.log(share))


def faded(link: Link, variates: Variates, paths: Paths | None, anchors: Array) -> Faded:
    """The mixture of the two. If H cannot have an inverse, the real fade is alone."""
    share = _REAL_SHARE if link.Mt >= link.K else 1.0
    usual, real = fade_of(link, paths), fade_of(link, paths and _real_paths(paths), 0.5)
    as_real = variates._replace(gains=_real_gains(variates.gains))
    moved = usual.moved(variates, anchors), real.moved(as_real, anchors)
    gains = _chosen(variates.choices, *moved, share)
    one, other = usual.weighed(gains), real.weighed(_real_gains(gains))

    def along(s: Array) -> Array:
        assert other.along
        own = other.along(s)
        return _mixed(one.along(s) if one.along else own, own, share)

    log_ratio = _mixed(one.log_ratio, other.log_ratio, share)
    return Faded(one.H, gains, log_ratio, other.along and along, other.G)
