"""Every built-in precoder, once. The simulator, the figures, the benchmark and the tests read this.

The colours are from Okabe and Ito's and Tol's palettes, which colour-blind readers can tell apart.
The markers and dashes keep the curves apart in grey.
"""

import dataclasses
from collections.abc import Callable
from typing import Any, NamedTuple

from slejax.core.design import Method
from slejax.custom.calling import Precoder, names_argument
from slejax.net import precoders as net
from slejax.precoders import block, ci, constrained, linear, one_bit, power, sle


class Line(NamedTuple):
    """How a curve looks, in Matplotlib's terms."""

    color: str
    marker: Any
    linestyle: Any


@dataclasses.dataclass(frozen=True)
class Entry:
    """A precoder of the library."""

    function: Precoder
    method: Method | None
    """What `function` runs, so that the simulator can spare its own symbols the checks. Without it,
    the simulator calls `function`."""
    label: str
    line: Line
    signed: bool = False
    """Whether its margin can be negative by design."""
    check_size: Callable[[int, int, int], None] | None = None
    """Raises for a K, Mt and number of slots that it does not take."""
    slots_alone: bool = True
    """Whether what it sends in a slot depends on no other slot."""

    @property
    def name(self) -> str:
        """What a user calls it."""
        return self.function.__name__

    def takes(self, argument: str) -> bool:
        """Whether it needs ``"iterations"``, ``"params"`` or ``"noise_var"``."""
        return names_argument(self.function, argument)


BEAMFORMER = Entry(power.sinr_beamformer, None, "SINR beamforming", Line("#228833", "H", ":"))
"""It takes targets and no symbols, so only the study of power can run it."""
_ENTRIES = (
    Entry(linear.zf, linear.ZF, "ZF", Line("#777777", "s", "--")),
    Entry(sle.sle_sub, sle.SLE_SUB, "SLE-Sub", Line("#E69F00", "v", "-.")),
    Entry(net.sle_net, net.SLE_NET, "SLE-Net", Line("#009E73", "D", ":")),
    Entry(sle.sle_cf, sle.SLE_CF, "SLE-CF", Line("#D55E00", "o", "-")),
    Entry(ci.ci_cf, ci.CI_CF, "CI-CF", Line("#0072B2", "^", "--")),
    Entry(ci.ci_opt, ci.CI_OPT, "CI-OPT", Line("#000000", "X", "-")),
    Entry(net.sle_net_plus, net.SLE_NET_PLUS, "SLE-Net+", Line("#CC79A7", "P", "-.")),
    Entry(linear.mrt, linear.MRT, "MRT", Line("#999933", "<", ":"), signed=True),
    Entry(linear.rzf, linear.RZF, "RZF", Line("#56B4E9", ">", "--"), signed=True),
    Entry(ci.ci_mmse, ci.CI_MMSE, "CI-MMSE", Line("#882255", "*", "-"), signed=True),
    Entry(
        block.ci_blp,
        None,
        "CI-BLP",
        Line("#4477AA", "d", "-."),
        check_size=block.check_size,
        slots_alone=False,
    ),
    Entry(
        constrained.ci_constrained, None, "CI-Constrained", Line("#CC3311", "8", "-"), signed=True
    ),
    Entry(one_bit.squid, None, "SQUID", Line("#009988", (3, 1, 0), "-."), signed=True),
    Entry(one_bit.c2po, None, "C2PO", Line("#AA3377", (4, 1, 0), ":"), signed=True),
    BEAMFORMER,
)
CATALOGUE = {entry.name: entry for entry in _ENTRIES}
SLOT_RULES = tuple(entry.name for entry in _ENTRIES if entry.method)
PAPERS_SIX = ("zf", "sle_sub", "sle_net", "sle_cf", "ci_cf", "ci_opt")


def entry_of(function: Any) -> Entry | None:
    """The entry of one of the library's functions."""
    return next((entry for entry in _ENTRIES if entry.function is function), None)
