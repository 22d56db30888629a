"""Known symbols before a block's data, from which each user learns its gain.

User k takes ``ĝ = Σ y s* / Σ |s|²`` over them. That is ``h_k · m_k`` for one vector ``m_k``, plus
Gaussian noise of the variance ``σ² / Σ |s|²``, which one draw a user can stand for.
"""

from typing import NamedTuple

import jax.numpy as jnp
import numpy as np
from jax import Array

from slejax.core.factoring import matmul
from slejax.modem.constellation import Modulation, outer_parts


def pilot_points(mod: Modulation) -> np.ndarray:
    """The points with no outer part, if there are any. A push outwards would bias the estimate."""
    inner = ~outer_parts(mod)[: mod.order].any(1)
    return mod.points[inner] if inner.any() else mod.points


class Pilots(NamedTuple):
    """One block's pilots."""

    s: Array
    """``(P, K)``."""
    noise: Array
    """``(K, 1)``: what the noise adds to each estimate, scaled to CN(0, 1). Where only a mean is
    wanted, each data slot may have a draw of its own, ``(K, Ns)``."""
    weights: Array | None = None
    """How many plain draws each of those stands for, if they are tilted."""

    def energy(self) -> Array:
        """``Σ |s|²``, ``(K, 1)``."""
        return (self.s.real**2 + self.s.imag**2).sum(0)[:, None]

    def sounding(self, x: Array) -> Array:
        """Each user's m ``(K, Mt)``, from the `x` of the whole block."""
        return matmul(self.s.conj().T, x[: len(self.s)].astype(self.s.dtype)) / self.energy()

    def error(self, sigma: Array) -> Array:
        """What noise of that deviation adds to the estimates."""
        return sigma * self.noise / jnp.sqrt(self.energy())
