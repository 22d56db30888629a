"""The one record of a precoder, ours or a user's: what it is, needs and promises."""

import functools
from collections.abc import Callable
from typing import Any, NamedTuple

from jax import Array

from slejax._util.functions import Function, fixed_arguments, names_argument
from slejax.core.design import Design, slots_at_once
from slejax.core.inputs import too_many_users
from slejax.modem.constellation import Modulation


class Precoder(NamedTuple):
    """A function of ``(H, s, mod)``. The defaults describe one of which nothing is known."""

    name: str
    function: Function

    # What it needs, besides the arguments that `needs` tells of.
    inverts: bool = False
    """Whether it needs as many antennas as users."""
    textbook: bool = False
    """Whether it takes BPSK as it does any symbols. A method on parts uses the real channel."""
    check_size: Callable[[int, int, int], None] | None = None
    """Raises for a K, Mt and number of slots that it does not take."""
    network: Any = None
    """Our network's name or a user's `Network`, whose weights the simulator supplies or keeps."""
    on_host: bool = False
    """Whether it runs as plain Python, block by block."""
    in_turn: bool = False
    """Whether a CPU must take its blocks one by one: its LAPACK calls could deadlock in a batch."""
    by_block: bool = False
    """Whether it needs ``rescale=block``, since its slots' powers are part of its design."""
    reference_in: str | None = None
    """A reference takes no symbols, and names the one command that knows how to run it."""

    # What it promises.
    batched: bool = False
    """Whether one call takes many blocks, and returns them at full power."""
    slots_alone: bool = False
    """Whether what it sends in a slot depends on no other slot."""
    mixes_slots: bool = False
    """Whether it does, or a probe could not tell. A probe that finds nothing promises nothing."""
    block_level: bool = False
    """Whether it designs a block as a whole. Its power is then the mean over the slots."""
    nominal: bool = True
    """Whether an `x` that it returns alone puts the symbols at their nominal size."""
    signed: bool = False
    """Whether its margin can be negative by design."""
    modulo: bool = False
    """Whether its :class:`Signal` has one."""
    costly: bool = False
    """Whether it is one of the slow solvers, which the kernel does not cover."""

    # How a precoder that works slot by slot is computed.
    rule: Callable[..., Design] | None = None
    """``rule(slot, *arguments)``, which `core/definition.py` maps over the slots and blocks."""
    regularised: bool = False
    """Whether the rule sees the channel ``[√ρ I, H]`` with ``ρ = K σ² / p0``, which turns G into
    ``(H Hᴴ + ρI)⁻¹``. The signal of the K antennas that do not exist is dropped."""
    batch: Callable[[int, int], int] = slots_at_once
    """From K and Mt, how many slots to vmap at once."""
    for_kernel: Callable[..., Array] | None = None
    """From K and the rule's arguments to the numbers that its C++ twin takes, if they differ."""

    # How a job came by it.
    built_in: str | None = None
    """Its name in the catalogue, if it is one of ours just as it stands there."""
    written: Any = None
    """How a configuration names it."""
    parameters: tuple[tuple[str, Any], ...] = ()
    """The names and values that become columns of the results."""
    recipe: Any = None
    """How the job trains it, if it is a network without weights."""

    @classmethod
    def ours(cls, function: Function, rule: Any = None, **facts: Any) -> "Precoder":
        """The record of one of the library's functions. `facts` are the unusual fields."""
        name = facts.pop("name", function.__name__)
        usual = {"batched": True, "slots_alone": True, "built_in": name, "rule": rule}
        return cls(name, function, **usual | facts)

    @property
    def fixed(self) -> dict[str, Any]:
        """The arguments that have been fixed."""
        return fixed_arguments(self.function)

    def check_users(self, mod: Modulation, K: int, Mt: int) -> None:
        """Raise if it has to invert a channel that has too few antennas."""
        is_real = mod.order == 2 and not self.textbook
        if self.inverts and Mt * (1 + is_real) < K:
            raise too_many_users(self.name, K, Mt, is_real)

    def needs(self, argument: str) -> bool:
        """Whether the function names that argument, and nobody has fixed it yet."""
        return names_argument(self.function, argument)

    def given(self, **offered: Any) -> "Precoder":
        """The precoder with the `offered` arguments fixed, as far as it needs them."""
        taken = {name: value for name, value in offered.items() if self.needs(name)}
        return self._replace(function=functools.partial(self.function, **taken)) if taken else self
