"""What the transmitter sends: a precoder's result, checked and fitted to the antennas."""

import contextlib
from collections.abc import Iterator
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array

from slejax._util import draws, runtime
from slejax.core.status import Precoded, Status
from slejax.interface.record import Precoder
from slejax.interface.running import Numbers, on_blocks, placed
from slejax.link.job import Job
from slejax.net.network import broken_rules
from slejax.precoders.transmitters import fit

_POWER_SLACK = {"float64": 1e-6, "float32": 1e-4}


class Sent(NamedTuple):
    """What the link needs of a :class:`Precoded`."""

    x: Array
    gain: Array
    status: Array


def _sent(out: Precoded) -> Sent:
    return Sent(out.x, out.gain, out.status)


class Transmitter:
    """One of a job's precoders, ready for chunks of `blocks` blocks."""

    def __init__(self, job: Job, precoder: Precoder, blocks: int) -> None:
        self._settings = settings = job.settings
        self._sigma = (10 ** (-np.array(settings.snr) / 20)).astype(settings.precision)
        self._needs_noise, self._needs_key = precoder.needs("noise_var"), precoder.needs("key")
        with runtime.precision_scope(settings.precision):
            shapes = (blocks, settings.K, settings.Mt), (blocks, settings.slots, settings.K)
            H, s = (jax.ShapeDtypeStruct(shape, jnp.result_type(1j)) for shape in shapes)
            like = H, s, self._numbers(self._sigma), self._keys(draws.Stream.PRECODER, 0, blocks)
            self.precoder = placed(precoder, job.mod, settings.transmitter, *like)
        self._run = on_blocks(self.precoder, job.mod, settings.transmitter)

    def _numbers(self, sigma: np.ndarray) -> Numbers:
        return {"noise_var": sigma[0] ** 2} if self._needs_noise else {}

    def _keys(self, stream: draws.Stream, first: int, blocks: int) -> Array | None:
        if not self._needs_key:
            return None
        return draws.keys_at(draws.stream(self._settings.seed, stream), draws.span(first, blocks))

    def send(
        self,
        H: Array,
        s: Array,
        first: int,
        wanted: int,
        stream: draws.Stream,
        searched: np.ndarray | None = None,
    ) -> Iterator[tuple[Sent, np.ndarray]]:
        """What it sends, with the noise levels σ that this serves: all, or one at a time.

        The chunk starts at block `first`, and its blocks past the first `wanted` are fillers.
        A user's function gets its keys from `stream`. The `searched` blocks may be extreme, so a
        fault in one of them does not stop the run: that block is lost.
        """
        keys, transmitter = self._keys(stream, first, len(H)), self._settings.transmitter
        searched = np.zeros(wanted, bool) if searched is None else searched[:wanted]
        # Leaving the fillers out gives a new shape, which pays only where a block takes long.
        slow = self.precoder.on_host or (self.precoder.costly and runtime.on_cpu())
        inputs = (H[:wanted], s[:wanted]) if slow and wanted < len(H) else (H, s)
        for sigma in self._sigma[:, None] if self._needs_noise else [self._sigma]:
            if self.precoder.on_host and searched.any():
                sent = self._surviving(*inputs, self._numbers(sigma), keys, searched)
            else:
                sent = _sent(self._run(*inputs, self._numbers(sigma), keys))
            if not self.precoder.built_in:
                sent = self._audited(sent, first, searched)
            if len(sent.x) < len(H):
                sent = Sent._make(field.take(np.arange(len(H)), 0, mode="clip") for field in sent)
            if transmitter != "ideal":
                x, gain = fit(transmitter, H, s, sent.x, sent.gain)
                sent = Sent(x, gain, sent.status)
            yield sent, sigma

    def _surviving(
        self, H: Array, s: Array, numbers: Numbers, keys: Array | None, searched: np.ndarray
    ) -> Sent:
        """On the host, with a zero `x` for a `searched` block in which the function raises."""
        channels, symbols = np.asarray(H)[:, None], np.asarray(s)[:, None]

        def block(i: int) -> Sent:
            inputs: Any = channels[i], symbols[i], numbers, None if keys is None else keys[i, None]
            if not searched[i]:
                return _sent(self._run(*inputs))
            with contextlib.suppress(Exception), np.errstate(all="ignore"):
                return _sent(self._run(*inputs))
            zero: Any = np.zeros((1, s.shape[1], H.shape[2]), H.dtype)
            return Sent(zero, zero.real[..., 0], zero.real[..., 0].astype(np.int32))

        return jax.tree.map(lambda *blocks: np.concatenate(blocks), *map(block, range(len(H))))

    def _audited(self, sent: Sent, first: int, searched: np.ndarray) -> Sent:
        """Stop a user's precoder whose bug could pass for a gain."""
        x, gain, status = (np.asarray(field)[: len(searched)] for field in sent)
        if (stopping := (status == Status.INVALID_OUTPUT).any(1) & ~searched).any():
            raise broken_rules(self.precoder.name, f"in block {first + stopping.argmax()}")
        with np.errstate(all="ignore"):
            power, gain = (np.abs(x) ** 2).sum(-1), np.real(gain)
            unusable = ~(np.isfinite(power + gain) & (power > 0) & (gain > 0)).all(1)
            most = power.mean(1) if self.precoder.block_level else power.max(1)
        too_strong = most > 1 + _POWER_SLACK[self._settings.precision]
        if (stopping := unusable & ~searched).any():
            raise ValueError(
                f"Precoder {self.precoder.name!r} returned an x or a gain that is not finite, or "
                f"has zero power, in block {first + stopping.argmax()}."
            )
        if (stopping := too_strong & ~searched).any():
            raise ValueError(
                f"Precoder {self.precoder.name!r} transmits with power {most[stopping].max():.6g}, "
                "above the limit of 1. Scale x down, or return x alone to have it scaled."
            )
        if not len(lost := np.flatnonzero(unusable | too_strong)):
            return sent
        sent = jax.tree.map(np.array, sent)
        sent.x[lost], sent.gain[lost], sent.status[lost] = 0, 1, Status.INVALID_INPUT
        return sent
