"""The one kind of precoder that the simulator knows."""

import dataclasses
import functools
from collections.abc import Callable
from typing import Any

from slejax.custom.calling import Function, fixed_arguments, names_argument
from slejax.net.network import Network


@dataclasses.dataclass(frozen=True, eq=False)
class Precoder:
    """A function of ``(H, s, mod)``, with what it needs and what it promises.

    The defaults describe a user's plain function, of which nothing is known.
    """

    name: str
    function: Function
    built_in: str | None = None
    """Its name in the catalogue, if it is one of ours just as it stands there."""
    written: Any = None
    """How a configuration names it."""
    parameters: tuple[tuple[str, Any], ...] = ()
    """The names and values that become columns of the results."""

    # What it needs, besides the arguments that `needs` tells of.
    reference_in: str | None = None
    """For a reference that takes no symbols, the one study that knows how to run it."""
    inverts: bool = False
    """Whether it needs Mt ≥ K."""
    check_size: Callable[[int, int, int], None] | None = None
    """Raises for a K, Mt and number of slots that it does not take."""
    network: str | Network | None = None
    """Our variant or the user's module, whose weights the simulator supplies or keeps."""
    on_host: bool = False
    """Whether it runs as plain Python, block by block."""

    # What it promises.
    batched: bool = False
    """Whether one call takes many blocks, and returns a :class:`Precoded`."""
    slots_alone: bool = False
    """Whether what it sends in a slot depends on no other slot."""
    block_level: bool = False
    """Whether one matrix serves a block. Its power is then the mean over the slots."""
    nominal: bool = True
    """Whether an `x` that it returns alone puts the symbols at their nominal size."""
    signed: bool = False
    """Whether its margin can be negative by design."""
    costly: bool = False
    """Whether it is one of the slow solvers, which the kernel does not cover."""

    @property
    def takes_symbols(self) -> bool:
        return self.reference_in is None

    def needs(self, argument: str) -> bool:
        """Whether the function names that argument, and nobody has fixed it yet."""
        return names_argument(self.function, argument)

    @property
    def fixed(self) -> dict[str, Any]:
        """The arguments that have been fixed."""
        return fixed_arguments(self.function)

    def given(self, **offered: Any) -> "Precoder":
        """With those of the arguments fixed that it needs."""
        if not (taken := {name: value for name, value in offered.items() if self.needs(name)}):
            return self
        return dataclasses.replace(self, function=functools.partial(self.function, **taken))
