"""Every built-in precoder, once. The simulator, the figures, the benchmark and the tests read this.

The colours are from Okabe and Ito's and Tol's palettes, which colour-blind readers can tell apart.
The markers and dashes keep the curves apart in grey.
"""

from typing import Any, NamedTuple

from slejax.custom.calling import Function
from slejax.interface.record import Precoder
from slejax.net.precoders import sle_net, sle_net_plus
from slejax.precoders import block, ci, linear, one_bit, sle
from slejax.precoders.beamformer import sinr_beamformer
from slejax.precoders.capacity import sum_capacity
from slejax.precoders.constrained import ci_constrained


class Line(NamedTuple):
    """How a curve looks, in Matplotlib's terms."""

    color: str
    marker: Any
    linestyle: Any


class Entry(NamedTuple):
    """A precoder of the library, and how figures show it."""

    precoder: Precoder
    label: str
    line: Line


def _entry(function: Function, label: str, line: Line, **facts: Any) -> Entry:
    """`facts` are the fields of the record in which it is unusual."""
    name = facts.pop("name", function.__name__)
    facts = {"batched": True, "slots_alone": True, **facts}
    return Entry(Precoder(name, function, name, **facts), label, line)


_ENTRIES = (
    _entry(linear.zf, "ZF", Line("#777777", "s", "--"), inverts=True),
    _entry(sle.sle_sub, "SLE-Sub", Line("#E69F00", "v", "-."), inverts=True),
    _entry(sle_net, "SLE-Net", Line("#009E73", "D", ":"), inverts=True, network="sle_net"),
    _entry(sle.sle_cf, "SLE-CF", Line("#D55E00", "o", "-"), inverts=True),
    _entry(ci.ci_cf, "CI-CF", Line("#0072B2", "^", "--"), inverts=True),
    _entry(ci.ci_opt, "CI-OPT", Line("#000000", "X", "-")),
    _entry(
        sle_net_plus, "SLE-Net+", Line("#CC79A7", "P", "-."), inverts=True, network="sle_net_plus"
    ),
    _entry(linear.mrt, "MRT", Line("#999933", "<", ":"), signed=True),
    _entry(linear.rzf, "RZF", Line("#56B4E9", ">", "--"), signed=True),
    _entry(ci.ci_mmse, "CI-MMSE", Line("#882255", "*", "-"), signed=True),
    _entry(
        block.ci_blp,
        "CI-BLP",
        Line("#4477AA", "d", "-."),
        check_size=block.check_size,
        slots_alone=False,
        block_level=True,
        costly=True,
    ),
    _entry(ci_constrained, "CI-Constrained", Line("#CC3311", "8", "-"), signed=True, costly=True),
    _entry(one_bit.squid, "SQUID", Line("#009988", (3, 1, 0), "-."), signed=True, costly=True),
    _entry(one_bit.c2po, "C2PO", Line("#AA3377", (4, 1, 0), ":"), signed=True, costly=True),
    _entry(
        sinr_beamformer,
        "SINR beamforming",
        Line("#228833", "H", ":"),
        reference_in="power",
        costly=True,
    ),
    _entry(
        sum_capacity,
        "Sum capacity",
        Line("#994F00", "1", (0, (1, 1))),
        name="capacity",
        reference_in="rate",
        costly=True,
    ),
)
CATALOGUE = {entry.precoder.name: entry for entry in _ENTRIES}
SLOT_RULES = tuple(name for name, entry in CATALOGUE.items() if not entry.precoder.costly)
PAPERS_SIX = ("zf", "sle_sub", "sle_net", "sle_cf", "ci_cf", "ci_opt")
