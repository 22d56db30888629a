"""A link that is ready to run: its channel, precoders and receiver, and what they work on."""

import dataclasses
import inspect
from typing import Any

import jax
import numpy as np
from jax import Array

from slejax._util import checks, draws
from slejax._util.functions import Function
from slejax.channels.channel import Channel
from slejax.core.precoder import Precoder
from slejax.kernel.choice import path_in_force
from slejax.metrics.parsing import Metric
from slejax.modem.constellation import Modulation, modulo_base
from slejax.net.network import Trial

MAX_BLOCK_ENTRIES = 2**25  # Also keeps a block's count of bit errors inside 32 bits.


@dataclasses.dataclass(frozen=True, eq=False, kw_only=True)
class Link:
    """What decides three of the four parts. The fourth, a `Measure`, holds the link it measures.

    The other fields are the options of the same names, with nothing left unset.
    """

    channel: Channel
    precoders: tuple[Precoder, ...]
    mod: Modulation
    K: int
    Mt: int
    slots: int
    seed: int
    precision: str
    path_loss_db: float | tuple[float, ...]
    snr: tuple[float, ...] = ()
    csi_error: float = 0.0
    rescale: str = "slot"
    transmitter: str = "ideal"
    pilots: int = 0
    metrics: tuple[Metric, ...] = ()
    tuned: bool = False
    """Whether the receivers are tuned for each block, and so are told no slot's own gain."""
    purpose: draws.Stream | None = None
    """Training or validation, if its draws have to be apart from those of every simulation."""

    def stream(self, use: draws.Stream) -> Array:
        """The root key of its draws for that use."""
        if self.purpose is None:
            return draws.stream(self.seed, use)
        return jax.random.fold_in(jax.random.fold_in(draws.stream(self.seed, self.purpose), 3), use)

    @property
    def length(self) -> int:
        """The slots that a precoder gets in a block: the pilots, and then the data."""
        return self.pilots + self.slots

    @property
    def learns_gains(self) -> bool:
        """Whether the receivers find one gain a block for themselves."""
        return self.tuned or self.pilots > 0

    def told(self) -> dict[str, Any]:
        """What a precoder is told of the link if it names that.

        A loss includes that of a channel which is not of unit mean power.
        """
        losses = np.array(self.losses) - round(20 * np.log10(self.channel.rms), 4)
        return {
            "transmitter": self.transmitter,
            "csi_error": self.csi_error,
            "path_loss_db": losses,
        }

    def trial(self, R: int) -> Trial:
        """Its blocks, for a network of R layers to be made for."""
        side = self.channel.examples[0][1] if self.channel.examples else None
        return Trial(self.mod, self.K, self.Mt, self.length, R, self.transmitter, side)

    def rescaling(self) -> str:
        """`rescale`. If that is yet to be chosen, what suits the receivers and the precoders."""
        if self.rescale == "block" and self.transmitter != "ideal":
            raise ValueError(
                f"rescale=block moves power between slots, which transmitter={self.transmitter} "
                "cannot do. Use rescale=slot."
            )
        by_block = self.learns_gains or any(each.by_block for each in self.precoders)
        return self.rescale or ("block" if by_block and self.transmitter == "ideal" else "slot")

    def check_length(self) -> None:
        """Raise if a block would hold too many numbers."""
        for name, slots in ("slots", self.slots), ("slots + pilots", self.length):
            checks.whole(name, slots, high=MAX_BLOCK_ENTRIES // max(self.K, self.Mt))

    def check_modulo(self, name: str) -> None:
        """Raise unless the receivers of the precoder of that name can fold."""
        modulo_base(self.mod)
        if self.learns_gains and self.rescale != "block":
            raise ValueError(
                f"The modulo of {name!r} needs each slot's exact gain. With pilots, and for rates, "
                "the receivers know one gain a block. Use rescale=block and an ideal transmitter."
            )

    def check_side(self, what: str, function: Function) -> None:
        """Raise if the function cannot do without a side, and the channel has none."""
        own = inspect.signature(function).parameters.get("side")
        if own and own.default is own.empty and not self.channel.examples:
            raise ValueError(
                f"{what} names side, but the channel {self.channel.settings()['name']!r} has none. "
                "Give a channel function that returns a pair, with the side second."
            )

    @property
    def slots_alone(self) -> bool:
        """Whether a slot's errors are known not to depend on the other slots of its block."""
        return self.rescale == "slot" and all(each.slots_alone for each in self.precoders)

    @property
    def has_spare_antennas(self) -> bool:
        """Whether there are more than users. Each counts twice for BPSK."""
        return self.Mt * (2 if self.mod.order == 2 else 1) > self.K

    @property
    def unequal_users(self) -> bool:
        """Whether each user has a path loss of its own."""
        return isinstance(self.path_loss_db, tuple)

    @property
    def losses(self) -> list[float]:
        """Each user's path loss in dB."""
        return list(np.broadcast_to(self.path_loss_db, self.K).tolist())

    @property
    def amplitudes(self) -> np.ndarray:
        """The factors ``(K, 1)`` that the path loss puts on the channel and on its estimate."""
        return 10 ** (-np.array(self.losses)[:, None] / 20)

    @property
    def csi_shares(self) -> np.ndarray:
        """The factors on the true channel and on a CN(0, 1) error, in the precoder's estimate."""
        return np.sqrt([1 - self.csi_error, self.csi_error]) * [1, self.channel.rms]

    @property
    def sigma(self) -> np.ndarray:
        """The noise's standard deviation at each SNR."""
        return (10 ** (-np.array(self.snr) / 20)).astype(self.precision)

    def path(self) -> str:
        """``kernel`` or ``jax``: what runs the library's rules. Asking builds the kernel."""
        # For an ideal transmitter, ci_constrained is ci_opt.
        if all(p.costly and p.fixed.get("transmitter") != "ideal" for p in self.precoders):
            return "jax"
        return path_in_force(np.dtype(self.precision), self.K)
