"""A simulation that is ready to run: its settings, its channels and its precoders."""

import dataclasses

import numpy as np

from slejax.channels.sources import Source
from slejax.constellation import Modulation, modulation
from slejax.interface.record import Precoder
from slejax.kernel.choice import path_in_force
from slejax.link.settings import Settings


@dataclasses.dataclass(frozen=True, eq=False)
class Job:
    """What the link needs. `precoders` are in the order of ``settings.precoders``."""

    settings: Settings
    source: Source
    precoders: tuple[Precoder, ...]

    @property
    def mod(self) -> Modulation:
        return modulation(self.settings.mod)

    @property
    def slots_alone(self) -> bool:
        """Whether a slot's errors are known not to depend on the other slots of its block."""
        return self.settings.rescale == "slot" and all(p.slots_alone for p in self.precoders)

    @property
    def amplitudes(self) -> np.ndarray:
        """The factors ``(K, 1)`` that the path loss puts on the channel and on its estimate."""
        return 10 ** (-np.broadcast_to(self.settings.losses, self.settings.K)[:, None] / 20)

    @property
    def csi_shares(self) -> np.ndarray:
        """The factors on the true channel and on a CN(0, 1) error, in the precoder's estimate."""
        error = self.settings.csi_error
        return np.sqrt([1 - error, error]) * [1, self.source.rms]

    def path(self) -> str:
        """``kernel`` or ``jax``: what runs the library's rules. Asking builds the kernel."""
        # For an ideal transmitter, ci_constrained is ci_opt.
        if all(p.costly and p.fixed.get("transmitter") != "ideal" for p in self.precoders):
            return "jax"
        return path_in_force(np.dtype(self.settings.precision), self.settings.K)
