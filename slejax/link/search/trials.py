"""Try a job's precoders on blocks that no run will draw, with plain symbols."""

from collections.abc import Iterable, Iterator, Sequence
from typing import Any, NamedTuple

import jax
import numpy as np
import scipy

from slejax._util import runtime
from slejax.constellation import half_gap
from slejax.interface.record import Precoder
from slejax.link.importance.drawing import Weighted
from slejax.link.importance.estimates import estimated
from slejax.link.importance.fades import Faded, untilted
from slejax.link.importance.latent import Latent, draw_latent, fade
from slejax.link.importance.mixture import Mixture
from slejax.link.importance.tilts import log_mean, taken
from slejax.link.job import Job
from slejax.link.measure import Bench

_FIRST_INDEX = 2**30  # Past the last block of any run.
Chunk = tuple[Latent, int]
"""As many blocks as have been compiled for, and how many of them are no fillers."""


class Trials(NamedTuple):
    """All fields have a leading axis of blocks."""

    chosen: np.ndarray
    """The component that the block came from."""
    ber: np.ndarray
    """``(precoders, SNRs)``."""
    usual: np.ndarray
    """The usual sampler's ratio."""
    ratios: np.ndarray
    """``(components,)``."""
    by_noise: np.ndarray
    """``(SNRs,)``: the most errors that noise would cause if ZF were sent."""

    @classmethod
    def joined(cls, parts: Sequence["Trials"]) -> "Trials":
        return cls._make(map(np.concatenate, zip(*parts, strict=True)))

    def ratio(self, shares: np.ndarray) -> np.ndarray:
        """That of the mixture in which the components have those shares."""
        every, weights = np.c_[self.usual, self.ratios], np.r_[1 - shares.sum(), shares]
        return scipy.special.logsumexp(every[:, weights > 0], 1, weights[weights > 0])


class Tester:
    """Every call draws new blocks."""

    def __init__(self, job: Job, bench: Bench[Weighted]) -> None:
        self.job, self._bench, self._next = job, bench, _FIRST_INDEX

    def fresh(self, mixture: Mixture, count: int) -> Iterator[Chunk]:
        """So many blocks in all."""
        size = self._bench.blocks
        for done in range(0, count, size):
            self._next += size
            chunk = draw_latent(self.job, mixture, self._next - size, size, integrated=True)
            yield chunk, min(size, count - done)

    def draw(self, mixture: Mixture, count: int) -> Latent:
        """The same in one piece, as NumPy arrays."""
        chunks = (chunk for chunk, _ in self.fresh(mixture, count))
        return jax.tree.map(lambda *arrays: np.concatenate(arrays)[:count], *chunks)

    def chunks(self, latent: Latent) -> Iterator[Chunk]:
        """The inverse of :meth:`draw`."""
        size, count = self._bench.blocks, len(latent.chosen)
        for first in range(0, count, size):
            yield taken(latent, np.arange(first, first + size) % count), min(size, count - first)

    def _run(
        self, chunk: Latent, faded: Faded, wanted: int, precoders: Sequence[Precoder]
    ) -> np.ndarray:
        weights: Any = np.ones(chunk.s.shape[:2], np.float32)
        H, white = faded.H, chunk.variates.error
        known = estimated(self.job, H, faded.gains, white, chunk.modes, integrated=True)
        drawn = Weighted(*known, chunk.s, weights, searched=np.ones(len(H), bool))
        self._next += len(H)  # A precoder that takes a key gets a new one.
        errors = self._bench.run(drawn, self._next - len(H), wanted, precoders).value[:wanted]
        return np.sum(errors, -1, float) / self.job.settings.bits_a_block

    def ber(self, latent: Latent, precoder: Precoder) -> np.ndarray:
        """``(blocks, SNRs)``, for blocks whose gains are settled."""
        found = []
        for chunk, wanted in self.chunks(latent):
            H = chunk.scene(chunk.variates.gains, chunk.s).H.astype(chunk.s.dtype)
            found.append(
                self._run(chunk, untilted(H, chunk.variates.gains), wanted, [precoder])[:, 0]
            )
        return np.concatenate(found)

    def _by_noise(self, H: np.ndarray) -> np.ndarray:
        settings, mod = self.job.settings, self.job.mod
        H = H * self.job.amplitudes
        weakest = np.maximum(np.linalg.eigvalsh(H @ H.conj().mT)[:, :1], 0)
        unknown = settings.csi_error * self.job.amplitudes.max() ** 2
        disturbance = 10 ** (-np.array(settings.snr) / 10) + unknown
        energy = settings.K * np.abs(mod.points).max() ** 2
        return scipy.special.erfc(half_gap(mod) * np.sqrt(weakest / energy / disturbance))

    def trials(
        self, chunks: Iterable[Chunk], mixture: Mixture, precoders: Sequence[Precoder]
    ) -> Trials:
        """With the ratios of that mixture's components."""
        found = []
        for chunk, wanted in chunks:
            faded = fade(self.job, chunk)
            usual = np.asarray(faded.ratio, float)
            if faded.along:
                with runtime.precision_scope(runtime.best_precision()):
                    usual = np.logaddexp(usual, log_mean(np.asarray(faded.along(chunk.s)), 1))
            ber = self._run(chunk, faded, wanted, precoders)
            scene = taken(chunk.scene(faded.gains, chunk.s), np.arange(wanted))
            ratios, by_noise = mixture.of_each(scene), self._by_noise(scene.H)
            found.append(Trials(chunk.chosen[:wanted], ber, usual[:wanted], ratios, by_noise))
        return Trials.joined(found)
