"""Whether a user's QAM symbols arrive where their receivers expect them, and what to say if not."""

import functools
import warnings

from slejax.core.precoder import Precoder
from slejax.custom import probe

_OFF, _EXACT, _SOLVED = 0.005, 1e-4, 1e-2
_NOTICEABLE = 0.05  # Of the distance to a decision boundary.
_REMEDIES = (
    "Return a slejax.Signal with each user's gain, or with modulo=True if the users are to fold. "
    "Or set pilots, from which they learn one gain a block."
)


def is_nominal(precoder: Precoder, case: probe.Case, learnt: bool, pilots: bool) -> bool:
    """Whether the size of its `x` tells the receivers' gain. If not, ``H x`` has to.

    Where each user's gain is `learnt`, only what that leaves of a miss matters.
    """
    function, name = precoder.function, repr(precoder.name)
    if "csi_error" in precoder.fixed:  # The probe's channel is exact.
        function = functools.partial(function, csi_error=0.0)
    if not (size := probe.size(function, case)):
        return True
    # With one user every x is on a level, even one that is too small by design.
    off_level = size.spread < _EXACT and abs(size.factor - 1) > _OFF and case.K > 1
    if (size.normalised and size.spread <= _SOLVED) or (off_level and not size.own_gain):
        return False
    miss, how = size.miss, f"They have about {size.factor:.2g} times the expected size."
    if learnt and not size.modulo:
        miss, how = size.left, "That is with the best gain for each user."
    found = (
        f"Without noise, the {case.mod.name} symbols arrive off their points with {name}, by "
        f"{miss:.0%} of the distance to a decision boundary (root mean square). {how}"
    )
    if size.normalised and not learnt:
        raise ValueError(
            f"Precoder {name} normalises its x and does not put the symbols on one level, so the "
            f"receivers' gain is unknown. {found} {_REMEDIES} Return x before it is normalised if "
            "H x is then about s, or for quantised antennas set transmitter."
        )
    if size.modulo and pilots and miss > 1:
        raise ValueError(
            f"{found} A Signal with a modulo must state its gain even with pilots, since they can "
            "be sent unfolded only by that."
        )
    if miss > _NOTICEABLE:
        warnings.warn(f"{found} This causes errors. {_REMEDIES}", stacklevel=2)
    return True
