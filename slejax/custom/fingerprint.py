"""Tell whether a user's precoder is the one that some results were counted with.

A fingerprint is a text of parts, each ``kind:digest``. Two precoders are the same if all the kinds
that they share agree, and one of those is *proof*. One of ours has just its name, which is proof.

================= ===== =========================================================================
Kind              Proof Covers
================= ===== =========================================================================
``jax…``          yes   The traced program and its constants, for one JAX, shape and precision.
``pickle``        yes   The source text and the values of a function that runs on the host.
``unchecked``     yes   Nothing, so it is random: only the jobs of one sweep share it.
``output…``       no    What a function on the host sends on some blocks at one SNR, to rounding.
``source``        no    The function's own text. It is compared only from one K to the next.
``gain:heard``    no    Its `x` is not of nominal size, so the gain is read from ``H x``.
``slots:alone``   no    What it sends in a slot depends on no other slot.
================= ===== =========================================================================
"""

import re
from collections.abc import Mapping
from typing import Any

from slejax._util import runtime
from slejax._util.functions import Function, unwrapped
from slejax._util.tracing import Trace
from slejax.custom import replay
from slejax.custom.calling import Decorated
from slejax.custom.serial import source_of

COMMON_SLOTS = 64
"""Every job also traces blocks of this length, so that any two can be compared."""
MEASURED_GAIN, SLOTS_ALONE = "gain:heard", "slots:alone"
# Only the results of earlier releases have the last two.
_NO_PROOF = (replay.KIND, "source", "gain", "slots", "sent", "values")


def _parts(code: str) -> dict[str, str]:
    return {kind: digest for kind, _, digest in (word.rpartition(":") for word in code.split())}


def _agree(a: dict[str, str], b: dict[str, str], kinds: tuple[str, ...] = ("",)) -> bool:
    """Whether the shared parts agree, of the kinds that start with one of `kinds`."""
    shared = (kind for kind in a.keys() & b.keys() if kind.startswith(kinds))
    return all(
        replay.agree(a[kind], b[kind]) if kind.startswith(replay.KIND) else a[kind] == b[kind]
        for kind in shared
    )


def libraries() -> str:
    """The start of a traced program's kind. Other versions print the same program differently."""
    return re.sub(r"[^\w.-]", "", "jax{jax}-flax{flax}".format_map(runtime.versions()))


def of_traces(traces: Mapping[tuple[int, str], Trace], *more: str) -> list[str]:
    """The ``jax…`` parts, from traces by their slots and precision.

    They leave out the kernel's name, which differs from machine to machine.
    """

    def digest(trace: Trace) -> str:
        return runtime.digest(re.sub(r"slejax_[\w-]+", "", trace.text), *trace.constants)

    return [
        f"{libraries()}-{slots}-{precision}:{runtime.digest(digest(trace), *more)}"
        for (slots, precision), trace in traces.items()
    ]


def of_source(function: Function) -> list[str]:
    """The ``source`` part of a function, an object that is called, or a class, if it has a text."""
    inner: Any = unwrapped(function)
    inner = unwrapped(inner.source) if isinstance(inner, Decorated) else inner
    own = inner.__call__ if isinstance(inner, type) or not hasattr(inner, "__name__") else inner
    return [f"source:{runtime.digest(text)}"] if (text := source_of(own)) else []


def difference(one: str, other: str) -> str | None:
    """Why two fingerprints cannot be taken for one precoder, or None if they can."""
    a, b = _parts(one), _parts(other)
    if "unchecked" in a | b and one != other:
        return (
            "cannot be checked: it runs on the host, and has no source file, a value that cannot "
            "be pickled, or random numbers of its own"
        )
    if ("gain" in a) != ("gain" in b) or not _agree(a, b | {"source": a.get("source", "")}):
        return "has changed"
    if all(kind.startswith(_NO_PROOF) for kind in a.keys() & b.keys()):
        return "is another kind of function, or was recorded by another version of slejax or JAX"
    return None


def same_method(one: str, other: str) -> bool:
    """Whether nothing tells their code apart. Their numbers may differ, as at two sizes."""
    a, b = _parts(one), _parts(other)
    return a.get("") == b.get("") and _agree(a, b, ("source", "py"))


def same_network(one: str, other: str) -> bool:
    """Whether nothing tells two modules apart, whatever their weights."""
    a, b = _parts(one), _parts(other)
    return _agree(a, b, ("jax",) if libraries() in a.keys() & b.keys() else ("source",))
