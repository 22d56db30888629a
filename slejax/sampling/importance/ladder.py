"""The depths of the fades that are drawn."""

import math
from collections.abc import Callable
from typing import NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array, lax

from slejax.link.link import Link
from slejax.modem.constellation import half_gap

FLOOR = 1e-20
"""No effort goes into rates below this."""
PLAIN = 0.2  # This share of the blocks is not tilted, so no block weighs more than 5.
_WIDEST_STEP = math.log(3.2)


class Ladder(NamedTuple):
    """Values of ρ that shrink a typical d² by equal factors. They are data, not compiled in."""

    step: float
    rungs: np.int32
    unit: float
    share: float
    """How much of a complex number each gain is: 1, or a half for a real one."""

    @classmethod
    def up_to(cls, rho: float, directions: int, unit: float = 1, share: float = 1) -> "Ladder":
        """The ladder up to `rho`, for a d² that sums that many terms of mean `unit`."""
        step = min(_WIDEST_STEP, 2 / math.sqrt(share * directions))  # So that the laws overlap.
        return cls(
            step,
            np.int32(max(math.ceil(math.log1p(rho * unit) / step), 1)),
            float(unit),
            float(share),
        )

    def rho(self, rung: Array) -> Array:
        return jnp.expm1(self.step * (rung + 1)) / self.unit

    def choose(self, uniform: Array) -> Array:
        """A ρ from a uniform number, which is 0 for a plain block."""
        rung = jnp.floor((uniform - PLAIN) / (1 - PLAIN) * self.rungs)
        return jnp.where(rung < 0, 0, self.rho(jnp.minimum(rung, self.rungs - 1)))

    def mean(self, log_ratio: Callable[[Array], Array]) -> Array:
        """The log ratio of a mixture of all rungs, from that of each ρ."""

        def add(rung: Array, total: Array) -> Array:
            return jnp.logaddexp(total, log_ratio(self.rho(rung)))

        like = jax.eval_shape(log_ratio, self.rho(jnp.int32(0)))
        total = lax.fori_loop(np.int32(0), self.rungs, add, jnp.full_like(like, -jnp.inf))
        return total - jnp.log(self.rungs)


def deepest_fade(link: Link) -> float:
    """The ρ beyond which a fade is so deep that it causes errors at every SNR of the link."""
    disturbance = 10 ** ((min(link.losses) - max(link.snr)) / 10) + link.csi_shares[1] ** 2 / 4
    return min(
        2 * half_gap(link.mod) ** 2 / disturbance,
        (1e-3 / float(np.finfo(link.precision).eps) / link.channel.rms) ** 2,
    )
