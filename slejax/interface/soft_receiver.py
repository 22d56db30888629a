"""The receiver that a study of rates assumes, tuned for each user and block."""

import functools
from typing import NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array
from jax.typing import ArrayLike

from slejax._util import checks, programs, runtime
from slejax.constellation import Modulation, factors_of, labels_of, modulation
from slejax.core.blocks import over_blocks
from slejax.core.inputs import check_points
from slejax.core.loops import bounded_vmap
from slejax.soft_bits import checked_noise
from slejax.solvers import tuning
from slejax.solvers.noise_nodes import samples_of


class Receiver(NamedTuple):
    """What :func:`tune_receiver` returns: the last two arguments of :meth:`Modulation.llr`."""

    noise_var: Array
    gain: Array


def _one_user(mod: Modulation, y: Array, s: Array, noise_var: Array) -> Receiver:
    factors, sigma = factors_of(mod), jnp.sqrt(noise_var)
    size = jnp.maximum(tuning.size_of(y.real, y.imag), sigma)
    heard = tuning.flat(factors, y.real / size, y.imag / size)
    samples = samples_of(factors, factors.labels(labels_of(mod, s.real, s.imag)))
    start = tuning.fit(factors, samples, heard)
    metric = tuning.tune(factors, samples, heard, start, (sigma / size).astype(jnp.float32))
    a, b = metric.astype(size.dtype)
    deaf = b == 0
    gain = jnp.where(deaf, 0, b / a)
    return Receiver(jnp.where(deaf, 1, gain / a) * size**2, gain * size)


@programs.jit(static=1)
def _receivers(mod: Modulation, y: Array, s: Array, noise_var: Array) -> Receiver:
    def all_blocks(y: Array, s: Array, noise_var: Array) -> Receiver:
        blocks, slots, K = y.shape
        variances = jnp.broadcast_to(noise_var, (blocks, 1, K)).ravel()
        by_user = (each.mT.reshape(-1, slots) for each in (y, s))
        most = tuning.users_at_once(factors_of(mod), slots)
        found = bounded_vmap(functools.partial(_one_user, mod), most, *by_user, variances)
        return jax.tree.map(lambda each: each.reshape(blocks, 1, K), found)

    y, s = (each.astype(jnp.result_type(y, jnp.complex64)) for each in (y, s))
    inputs = y, s, jnp.atleast_2d(noise_var).astype(y.real.dtype)
    return over_blocks(all_blocks, jax.lax.stop_gradient(inputs))


def tune_receiver(
    y: ArrayLike, s: ArrayLike, mod: str | Modulation, noise_var: ArrayLike
) -> Receiver:
    """The `noise_var` and `gain` with which :meth:`Modulation.llr` gives each user its best rate.

    Both are ``(..., 1, K)``, so ``mod.llr(y + noise, *tune_receiver(y, s, mod, noise_var))`` is the
    receiver of :func:`simulate_rate`. They are constants for a gradient, since at the best rate
    their change does not matter to first order.

    Args:
        y: What the users receive in a block *without noise*, ``x @ H.mT``: ``(..., Ns, K)``.
        s: The symbols that were sent, ``(..., Ns, K)``.
        noise_var: That of the noise which will be added: a number, or ``(..., 1, K)``.
    """
    mod, variance = modulation(mod), checked_noise(noise_var)
    heard, sent = checks.numeric("y", y), checks.numeric("s", s)
    if heard.ndim < 2 or not heard.size or heard.shape[-2:] != sent.shape[-2:]:
        raise ValueError(
            f"y has shape {heard.shape} and s has shape {sent.shape}. Both must be (..., Ns, K), "
            "with no empty axis."
        )
    shape = checks.broadcast_shape(y=heard.shape, s=sent.shape, noise_var=variance.shape)
    if variance.shape[-2:-1] not in ((), (1,)) or shape[-1] != heard.shape[-1]:
        raise ValueError(
            f"noise_var must be a number or (..., 1, K), not {variance.shape}: the receiver knows "
            "nothing that changes from slot to slot."
        )
    for name, value in (("y", heard), ("noise_var", variance)):
        if not checks.is_traced(value) and not np.isfinite(value).all():
            raise ValueError(f"{name} must be finite.")
    check_points("s", sent, mod)
    with runtime.narrow_scope(heard, sent):
        return _receivers(mod, heard, sent, variance)
