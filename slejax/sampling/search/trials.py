"""Try a job's precoders on blocks that no run will draw, with plain symbols."""

from collections.abc import Iterable, Iterator, Sequence
from typing import Any, NamedTuple

import jax
import numpy as np
import scipy

from slejax._util import runtime
from slejax.core.precoder import Precoder
from slejax.link.blocks import draw_pilots
from slejax.link.engine import Engine, small_chunk
from slejax.modem.constellation import neighbours
from slejax.receivers.pilots import pilot_points
from slejax.sampling.importance.drawing import Weighted
from slejax.sampling.importance.estimates import estimated
from slejax.sampling.importance.fades import Faded, untilted
from slejax.sampling.importance.latent import Latent, draw_latent, fade
from slejax.sampling.importance.mixture import Mixture
from slejax.sampling.importance.tilts import log_mean, taken

_FIRST_INDEX = 2**30  # Past the last block of any run.
Chunk = tuple[Latent, int]
"""Blocks of the size that has been compiled for, and how many of them are no fillers."""


class Trials(NamedTuple):
    """All fields have a leading axis of blocks."""

    chosen: np.ndarray
    """The component that the block came from."""
    ber: np.ndarray
    """``(precoders, SNRs)``."""
    usual: np.ndarray
    """The usual sampler's log ratio."""
    log_ratios: np.ndarray
    """``(components,)``."""
    by_noise: np.ndarray
    """``(SNRs,)``: the most errors that noise would cause if ZF were sent."""

    @classmethod
    def joined(cls, parts: Sequence["Trials"]) -> "Trials":
        return cls._make(map(np.concatenate, zip(*parts, strict=True)))

    def log_ratio(self, shares: np.ndarray) -> np.ndarray:
        """The log ratio of the mixture in which the components have those shares."""
        every, weights = np.c_[self.usual, self.log_ratios], np.r_[1 - shares.sum(), shares]
        return scipy.special.logsumexp(every[:, weights > 0], 1, weights[weights > 0])


class Tester:
    """Every call draws new blocks."""

    def __init__(self, engine: Engine) -> None:
        self.link, self._engine, self._next = engine.measure.link, engine, _FIRST_INDEX
        self.size = small_chunk(engine.measure)

    def fresh(self, mixture: Mixture, count: int) -> Iterator[Chunk]:
        """Draw `count` blocks in all, chunk by chunk."""
        size = self.size
        for done in range(0, count, size):
            self._next += size
            chunk = draw_latent(self.link, mixture, self._next - size, size)
            yield chunk, min(size, count - done)

    def draw(self, mixture: Mixture, count: int) -> Latent:
        """Draw `count` blocks in one piece, as NumPy arrays."""
        chunks = (chunk for chunk, _ in self.fresh(mixture, count))
        return jax.tree.map(lambda *arrays: np.concatenate(arrays)[:count], *chunks)

    def chunks(self, latent: Latent) -> Iterator[Chunk]:
        """The inverse of :meth:`draw`."""
        size, count = self.size, len(latent.chosen)
        for first in range(0, count, size):
            yield taken(latent, np.arange(first, first + size) % count), min(size, count - first)

    def _run(
        self, chunk: Latent, faded: Faded, wanted: int, precoders: Sequence[Precoder]
    ) -> np.ndarray:
        weights: Any = np.ones(chunk.s.shape[:2], np.float32)
        H, white = faded.H, chunk.variates.error
        known = estimated(self.link, H, faded.gains, white, chunk.modes)
        pilots = draw_pilots(self.link, self._next, len(H), tilted=True)
        drawn = Weighted(*known, chunk.s, weights, np.ones(len(H), bool), pilots, chunk.side)
        self._next += len(H)  # A precoder that takes a key gets a new one.
        errors = self._engine.sample(
            self._engine.measure, drawn, self._next - len(H), wanted, precoders
        )
        return np.sum(errors.value[:wanted], -1, float) / (
            self.link.slots * self.link.K * self.link.mod.bits_per_symbol
        )

    def ber(self, latent: Latent, precoder: Precoder) -> np.ndarray:
        """``(blocks, SNRs)``, for blocks whose gains are settled."""
        found = []
        for chunk, wanted in self.chunks(latent):
            H = chunk.realised(chunk.variates.gains, chunk.s).H.astype(chunk.s.dtype)
            found.append(
                self._run(chunk, untilted(H, chunk.variates.gains), wanted, [precoder])[:, 0]
            )
        return np.concatenate(found)

    def by_noise(self, H: np.ndarray) -> np.ndarray:
        """``(blocks, SNRs)``: the most errors that noise would cause if ZF were sent."""
        link, mod = self.link, self.link.mod
        H = H * self.link.amplitudes
        weakest = np.maximum(np.linalg.eigvalsh(H @ H.conj().mT)[:, :1], 0)
        unknown = (link.csi_shares[1] * link.amplitudes.max()) ** 2
        disturbance = 10 ** (-np.array(link.snr) / 10) + unknown
        energy = link.K * (peak := np.abs(mod.points).max() ** 2)
        if link.pilots:  # A gain's error moves the outermost points furthest.
            disturbance *= 1 + peak / (link.pilots * np.mean(np.abs(pilot_points(mod)) ** 2))
        nearest = np.abs(steps := neighbours(mod))[steps != 0].min() / 2
        return scipy.special.erfc(nearest * np.sqrt(weakest / energy / disturbance))

    def trials(
        self, chunks: Iterable[Chunk], mixture: Mixture, precoders: Sequence[Precoder]
    ) -> Trials:
        """Try the precoders on the chunks, and take the log ratios of the mixture's components."""
        found = []
        for chunk, wanted in chunks:
            faded = fade(self.link, chunk)
            usual = np.asarray(faded.log_ratio, float)
            if faded.along:
                with runtime.precision_scope(runtime.best_precision()):
                    usual = np.logaddexp(usual, log_mean(np.asarray(faded.along(chunk.s)), 1))
            ber = self._run(chunk, faded, wanted, precoders)
            drawn = taken(chunk.realised(faded.gains, chunk.s), np.arange(wanted))
            log_ratios, by_noise = mixture.of_each(drawn), self.by_noise(drawn.H)
            found.append(Trials(chunk.chosen[:wanted], ber, usual[:wanted], log_ratios, by_noise))
        return Trials.joined(found)
