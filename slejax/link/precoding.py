"""Run a job's precoders on a chunk of blocks: ours compiled, and users' as they can."""

import functools
import threading
from collections.abc import Callable, Iterator
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array

from slejax._util import runtime
from slejax.channels.models import keys_at
from slejax.constellation import Modulation
from slejax.core.definition import Numbers
from slejax.core.status import Precoded
from slejax.custom.calling import Precoder, call, program
from slejax.custom.host import on_host, scale_to_power, with_jax_arrays
from slejax.interface.catalogue import CATALOGUE
from slejax.kernel.choice import path_in_force
from slejax.link.job import Job, Member
from slejax.precoders import dispatch
from slejax.precoders.transmitters import fit

_POWER_SLACK = {"float64": 1e-6, "float32": 1e-4}
# Users' precoders may make batched LAPACK calls, two of which can deadlock jaxlib on a CPU.
_ONE_AT_A_TIME = threading.Lock()


class Sent(NamedTuple):
    """What the link needs of a precoder's result."""

    x: Array
    gain: Array
    status: Array

    @classmethod
    def of(cls, out: Precoded) -> "Sent":
        return cls(out.x, out.gain, out.status)

    def filled(self, blocks: int) -> "Sent":
        """With the last block repeated, up to that many."""
        return Sent._make(a.take(np.arange(blocks), 0, mode="clip") for a in self)


def _each_block(
    member: Member, mod: Modulation, transmitter: str, H: Array, s: Array, offered: Any, keys: Any
) -> Sent:
    def one(H: Array, s: Array, key: Array | None) -> Sent:
        out = call(member.function, H, s, mod, power=1.0, iterations=member.R, key=key, **offered)
        return Sent.of(
            out if isinstance(out, Precoded) else scale_to_power(H, s, mod, out, 1.0, transmitter)
        )

    return jax.vmap(one)(H, s, keys)


class _Hosted(NamedTuple):
    """A function that runs as plain Python, block by block."""

    function: Precoder


class Known(NamedTuple):
    """What the transmitter knows of a chunk: its estimate of the channels, and the symbols."""

    H: Array
    s: Array


class Sender:
    """A job's precoders, ready for chunks of `blocks` blocks."""

    def __init__(self, job: Job, blocks: int) -> None:
        self.job = job
        self.sigma = (10 ** (-np.array(job.settings.snr) / 20)).astype(job.settings.precision)
        self._theirs = {m.name: self._prepare(m, blocks) for m in job.members if not m.entry}

        self.path = self._path()

    def _path(self) -> str:
        """``kernel`` or ``jax``: what runs the library's rules in this job."""
        settings = self.job.settings

        def may_call_rules(member: Member) -> bool:
            if member.entry is CATALOGUE["ci_constrained"]:
                return settings.transmitter == "ideal"
            return not member.entry or bool(member.entry.method)

        if not any(map(may_call_rules, self.job.members)):
            return "jax"
        return path_in_force(np.dtype(settings.precision), settings.K)

    @property
    def on_host(self) -> bool:
        """Whether a user's plain Python takes part, which need not be thread-safe."""
        return any(isinstance(each, _Hosted) for each in self._theirs.values())

    def _prepare(self, member: Member, blocks: int) -> Callable[..., Sent] | _Hosted:
        if member.on_host:
            return _Hosted(member.function)
        settings = self.job.settings
        function = functools.partial(_each_block, member, self.job.mod, settings.transmitter)
        with runtime.precision_scope(settings.precision):
            shapes = (settings.K, settings.Mt), (settings.slots, settings.K)
            H, s = (jax.ShapeDtypeStruct((blocks, *s), jnp.result_type(1j)) for s in shapes)
            keys = self._keys(member, runtime.Stream.PRECODER, 0, blocks)
            try:
                text = program(function, H, s, self._offered(member, self.sigma[0]), keys)
            except Exception:  # If the fault is not the tracing's, the host raises it again.
                return _Hosted(member.function)
        # Compiled afresh for each run, since the function may read globals that have changed.
        return jax.jit(function) if text else _Hosted(with_jax_arrays(member.function))

    def _keys(
        self, member: Member, stream: runtime.Stream, first: int, blocks: int
    ) -> Array | None:
        if not member.takes("key"):
            return None
        return keys_at(runtime.stream(int(self.job.settings.seed), stream), first, blocks)

    def _offered(self, member: Member, sigma: Any) -> dict[str, Any]:
        return {"noise_var": sigma**2} if member.takes("noise_var") else {}

    def turns(
        self, member: Member, known: Known, first: int, wanted: int, stream: runtime.Stream
    ) -> Iterator[tuple[Sent, np.ndarray]]:
        """What `member` sends, with the noise levels that this serves: all, or one at a time.

        `known` starts at block `first`, and its blocks past the first `wanted` are fillers.
        A user's function gets its keys from `stream`.
        """
        for sigma in self.sigma[:, None] if member.takes("noise_var") else [self.sigma]:
            if member.entry:
                sent = self._ours(member, known, sigma[0], wanted)
            else:
                keys = self._keys(member, stream, first, len(known.H))
                sent = self._users(member, known, sigma[0], wanted, keys)
                self._audit(member.name, Sent._make(np.asarray(a)[:wanted] for a in sent), first)
            if (transmitter := self.job.settings.transmitter) != "ideal":
                x, gain = fit(transmitter, known.H, known.s, sent.x, sent.gain)
                sent = Sent(x, gain, sent.status)
            yield sent, sigma

    def _ours(self, member: Member, known: Known, sigma: Any, wanted: int) -> Sent:
        assert member.entry
        if not member.entry.method:  # These are slow enough that the fillers would matter.
            H, s = (array[: wanted if runtime.on_cpu() else None] for array in (known.H, known.s))
            out = member.function(H, s, self.job.mod, **self._offered(member, sigma))
            return Sent.of(out).filled(len(known.H))
        method, arguments = member.entry.method, tuple[Any, ...]()
        if member.params:
            arguments = (member.params.weights,)
        elif member.takes("iterations"):
            arguments = (np.int32(member.R),)
        numbers = Numbers(1.0, arguments, sigma**2 if method.regularised else None)
        return Sent.of(dispatch.run(method, self.job.mod, *known, numbers, trusted=True))

    def _users(self, member: Member, known: Known, sigma: Any, wanted: int, keys: Any) -> Sent:
        function, offered = self._theirs[member.name], self._offered(member, sigma)
        if not isinstance(function, _Hosted):
            with _ONE_AT_A_TIME:
                return jax.block_until_ready(function(known.H, known.s, offered, keys))
        H, s = (np.asarray(array)[:wanted] for array in (known.H, known.s))
        offered |= {"power": 1.0, "iterations": member.R}
        keys = None if keys is None else jax.random.key_data(keys)
        out = on_host(
            function.function, self.job.mod, H, s, offered, keys, self.job.settings.transmitter
        )
        return Sent.of(out).filled(len(known.H))

    def _audit(self, name: str, sent: Sent, first: int) -> None:
        """Stop a user's precoder whose bug could pass for a gain."""
        with np.errstate(all="ignore"):
            power, gain = (np.abs(sent.x) ** 2).sum(-1), np.real(sent.gain)
            unusable = ~(np.isfinite(power + gain) & (power > 0) & (gain > 0)).all(1)
        if unusable.any():
            raise ValueError(
                f"Precoder {name!r} returned an x or a gain that is not finite, or has zero power, "
                f"in block {first + unusable.argmax()}."
            )
        if power.max() > 1 + _POWER_SLACK[self.job.settings.precision]:
            raise ValueError(
                f"Precoder {name!r} transmits with power {power.max():.6g}, above the limit of 1. "
                "Scale x down, or return x alone to have it scaled."
            )
