"""Take the users' metrics of what leaves the antennas."""

import functools
from typing import Any, NamedTuple

import jax.numpy as jnp
import numpy as np
from jax import Array, lax

from slejax._util import draws, mapping
from slejax.link.audit import Audit, Place, of_metric
from slejax.link.link import Link
from slejax.metrics.parsing import Metric


class Sent(NamedTuple):
    """Some blocks at some levels, as a metric sees them."""

    H: Array
    x: Array | np.ndarray
    """``(blocks, Ns, Mt)``, without any pilots."""
    noise_var: np.ndarray
    """``(levels,)``."""
    scale: np.ndarray | None = None
    """The factor on `x` at each level, if the power changes from one to the next."""
    counted: Array | np.ndarray | None = None
    """``(blocks,)``, if there may be blocks without a whole signal."""


class Averaged:
    """One metric, compiled for a link's blocks."""

    def __init__(self, link: Link, metric: Metric) -> None:
        self._link, self.metric = link, metric
        # Its own arrays are unknown, so room is left for a matrix like the channel in each slot.
        entries = link.Mt * (link.slots * link.K + link.Mt)
        self._compiled = mapping.each_block(self._one_block, metric.decomposes, entries)

    def _one_block(self, block: tuple[Any, ...], noise_var: Array, scale: Array | None) -> Any:
        H, s, x, counted, own = block
        of_block = functools.partial(self.metric.of_block, self._link.mod, H, s)

        def at(level: tuple[Array, Array | None]) -> Array:
            sent = x if level[1] is None else x * level[1].astype(x.real.dtype)
            return of_block(sent.astype(H.dtype), {"noise_var": level[0], **own})

        if scale is None and not self.metric.needs("noise_var"):
            values = jnp.full(len(noise_var), at((noise_var[0], None)))
        else:
            values = lax.map(at, (noise_var.astype(H.real.dtype), scale))
        counted = jnp.array(True) if counted is None else counted
        finite = jnp.isfinite(values) | ~counted
        return jnp.where(finite & counted, values, 0), counted * 1.0, of_metric(finite.all())

    def __call__(self, sent: Sent, s: Array, side: Any, place: Place) -> tuple[Array, Array, Audit]:
        """Each block's values, its weight, and whether it has a value that is not finite."""
        own = {"side": side} if side is not None and self.metric.needs("side") else {}
        if self.metric.needs("key"):
            key = draws.stream(self._link.seed, draws.Stream.METRIC)
            own["key"] = draws.keys_at(key, draws.span(place.first, len(s)))
        blocks = sent.H, s, sent.x, sent.counted, own
        return self._compiled(blocks, sent.noise_var, sent.scale)
