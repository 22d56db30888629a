"""A simulation that is ready to run: its settings, its channels and its precoders."""

import dataclasses
import functools

import numpy as np

from slejax.channels.sources import Source
from slejax.constellation import Modulation, modulation
from slejax.custom.calling import Precoder, names_argument, unwrapped
from slejax.interface.catalogue import Entry, entry_of
from slejax.link.settings import Settings
from slejax.net.weights import NetParams


@dataclasses.dataclass(frozen=True, eq=False)
class Member:
    """A precoder in a job."""

    name: str
    function: Precoder
    entry: Entry | None
    """Its place in the catalogue, unless it is a user's."""
    R: int
    params: NetParams | None = None
    """A network's weights, once they are known."""
    on_host: bool = False
    """Whether `function` came from :func:`from_numpy`."""

    @property
    def inverts(self) -> bool:
        """Whether it needs Mt ≥ K."""
        inner = unwrapped(self.function)
        entry = entry_of(inner)
        return entry.method.inverts if entry and entry.method else getattr(inner, "inverts", False)

    @property
    def slots_alone(self) -> bool:
        """Whether it is known to treat each slot alone."""
        inner = unwrapped(self.function)
        return bool(getattr(entry_of(inner) or inner, "slots_alone", False))

    @property
    def one_matrix(self) -> bool:
        """Whether its slots must all be scaled alike."""
        return bool(entry_of(unwrapped(self.function))) and not self.slots_alone

    @property
    def variant(self) -> str | None:
        """Which of the library's networks it is, if any."""
        return self.entry.name if self.entry and self.entry.takes("params") else None

    def told_of(self, transmitter: str) -> "Member":
        """With the job's transmitter fixed, if its function names one."""
        if not self.takes("transmitter"):
            return self
        return dataclasses.replace(
            self, function=functools.partial(self.function, transmitter=transmitter)
        )

    def takes(self, argument: str) -> bool:
        """Whether the function names that argument."""
        return names_argument(self.function, argument)


@dataclasses.dataclass(frozen=True, eq=False)
class Job:
    """What the link needs. `members` are in the order of ``settings.precoders``."""

    settings: Settings
    source: Source
    members: tuple[Member, ...]

    @property
    def mod(self) -> Modulation:
        return modulation(self.settings.mod)

    @property
    def slots_alone(self) -> bool:
        """Whether a slot's errors are known not to depend on the other slots of its block."""
        return self.settings.rescale == "slot" and all(m.slots_alone for m in self.members)

    @property
    def amplitudes(self) -> np.ndarray:
        """The factors ``(K, 1)`` that the path loss puts on the channel and on its estimate."""
        return 10 ** (-np.broadcast_to(self.settings.losses, self.settings.K)[:, None] / 20)

    @property
    def csi_shares(self) -> np.ndarray:
        """The factors on the true channel and on a CN(0, 1) error, in the precoder's estimate."""
        error = self.settings.csi_error
        return np.sqrt([1 - error, error]) * [1, self.source.rms]
