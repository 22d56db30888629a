"""Tell whether a user's precoder is the one whose counts a folder holds.

A fingerprint is a text of a few parts, and two are compared by the parts that both have.

=============== ===================================================================================
``b…``          The digest of format version 2, by which it is compared with those results.
``sent:…``      What it sends on a fixed probe, which covers all that it uses, even in a library.
``values:…``    The numbers and arrays that it can reach, even in a branch that the probe misses.
``py3.11:…``    The code that it can reach. Each version of Python compiles that in its own way.
``jax0.10.2…``  A network's traced program, which covers the layers that it takes from a library.
``gain:heard``  Its `x` is not of nominal size, so the gain is read from ``H x``.
``slots:alone`` What it sends in a slot depends on no other slot.
=============== ===================================================================================

Format version 2 has only the first part, and version 1 has a bare digest of the source text.
"""

import re
import sys
from collections.abc import Callable, Iterable

from slejax._util import runtime
from slejax.custom.calling import Function
from slejax.custom.reach import Reach
from slejax.custom.released import second_digest
from slejax.custom.tracing import Trace, numbers_in

_PYTHON = "py{}.{}".format(*sys.version_info)
_HEARD, _ALONE = "gain:heard", "slots:alone"


def fingerprint(function: Function, probe: Callable[[], str | None]) -> str:
    """`probe` calls the function, and gives its behaviour if that is repeatable."""
    behaviour = probe()
    released, before = second_digest(function, behaviour), Reach(function)
    probe()
    values = before.values() & Reach(function).values()  # What a call changes is no constant.
    digests = {
        "sent": runtime.digest(behaviour or ""),
        "values": runtime.digest(*sorted(values)),
        _PYTHON: before.code(),
    }
    return " ".join([f"b{released}", *(f"{kind}:{own}" for kind, own in digests.items())])


def of_network(module: object, trace: Trace, arrays: Iterable[object]) -> str:
    """For a Flax module with those weights."""
    reach, name = Reach(module), type(module).__name__
    values = runtime.digest(name, *sorted(reach.values()), *map(numbers_in, arrays))
    libraries = re.sub(r"[^\w.-]", "", "jax{jax}-flax{flax}".format_map(runtime.versions()))
    return f"values:{values} {_PYTHON}:{reach.code()} {libraries}:{trace.digest} {_ALONE}"


def with_facts(code: str, nominal: bool, slots_alone: bool) -> str:
    """A fingerprint with what else is known of the function."""
    return " ".join([code] + [_HEARD] * (not nominal) + [_ALONE] * slots_alone)


def _digests(code: str) -> dict[str, str]:
    """By their kind. The name of one of our precoders has none."""
    if re.fullmatch("[0-9a-f]{16}", code):
        return {"source": code}
    return dict(re.findall(r"(b|sent:|values:|py[\d.]+:|jax[\w.-]+:)([0-9a-f]{16})\b", code))


def _agree(one: str, other: str, compared: Callable[[str], bool]) -> bool:
    a, b = _digests(one), _digests(other)
    if not (a and b):
        return one == other
    shared = a.keys() & b.keys()
    if "sent:" in shared:
        shared.remove("b")  # It takes a counter for a constant.
    return all(a[kind] == b[kind] for kind in shared if compared(kind))


def same_precoder(one: str, other: str, probed_alike: bool = True) -> bool:
    """Whether nothing tells two fingerprints, or names of our precoders, apart."""
    same_gain = (_HEARD in one) == (_HEARD in other)
    return same_gain and _agree(one, other, lambda kind: probed_alike or kind not in ("b", "sent:"))


def resumes(begun: str, now: str) -> bool:
    """Whether counts may be added to those of `begun`. That takes evidence, not just no doubt."""
    return bool({"b", "values:"} & _digests(begun).keys()) and same_precoder(begun, now)


def same_network(one: str, other: str) -> bool:
    """Whether two modules compute the same, whatever their weights."""
    traced = {kind for kind in _digests(one) if kind.startswith("jax")} & _digests(other).keys()
    return _agree(one, other, traced.__contains__) if traced else same_code(one, other)


def same_code(one: str, other: str) -> bool:
    """The same, but its numbers may differ, as those of one method do at two sizes."""
    return _agree(one, other, lambda kind: kind.startswith("py"))


def treats_slots_alone(code: str) -> bool:
    """Whether the fingerprint says so."""
    return _ALONE in code
