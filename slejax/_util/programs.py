"""``jax.jit`` for the simulator, with the compiled programs kept on disk.

JAX's own cache is a setting of the whole process, which belongs to the user, and it still traces
every program. Here a program of ours is found by its name, its arguments' types and the library's
code, so a later run neither traces nor compiles it.
"""

import contextlib
import dataclasses
import functools
import inspect
import os
import pickle
import platform
import re
import threading
from collections.abc import Callable, Hashable, Iterator, Sequence
from typing import Any, Literal, TypeVar

import jax
import numpy as np
from jax.experimental.serialize_executable import deserialize_and_load, serialize
from jax.extend import backend
from jax.sharding import Mesh, NamedSharding, PartitionSpec

from slejax._util import cache, checks, runtime, tracing
from slejax._util.hoisting import hoisted

_Result = TypeVar("_Result")
_IN_MEMORY = 64  # A job has about 20 programs.
_USERS_IN_MEMORY = 8
_FOREIGN_CALL = re.compile(r"custom_call @(?!slejax_)")
_LEVEL, _EMITTERS = "xla_backend_optimization_level", "xla_cpu_use_fusion_emitters"
_WIDTH = "xla_cpu_prefer_vector_width"  # In bits. XLA would leave half of AVX-512 unused.
_PARTS = "xla_cpu_parallel_codegen_split_count"  # XLA would make 32, and each has its own cost.
Effort = Literal["full", "medium", "low"]
"""How hard the compiler works on a CPU. ``full`` is ``jax.jit``'s, and so rounds alike. ``medium``
takes three quarters of its time, and the program is as fast. ``low`` takes under half. Most
programs are as fast with that too, but not a solver's loop or a long chain of arithmetic."""
_OPTIONS: dict[Effort, dict[str, Any]] = {
    "full": {},
    "medium": {_LEVEL: 1, _WIDTH: 512},
    "low": {_LEVEL: 1, _WIDTH: 512, _EMITTERS: False, _PARTS: runtime.cores()},
}
# Later imports add more settings, which would give the same program another key.
_SETTINGS = sorted(
    name for name in jax.config.values if not re.search("cache|enable_x64|default_device", name)
)


class _Scope(threading.local):
    settings: str | None = None


_scope = _Scope()


@contextlib.contextmanager
def reused() -> Iterator[None]:
    """Use the cache in this thread. Elsewhere, :func:`jit` is plain ``jax.jit``."""
    values, before = jax.config.values, _scope.settings
    if not any(values[name] for name in ("jax_disable_jit", "jax_debug_nans", "jax_debug_infs")):
        flags = os.environ.get("XLA_FLAGS"), runtime.on_cpu(), _hardware()
        _scope.settings = runtime.digest(repr([flags, *map(values.get, _SETTINGS)]))
    try:
        yield
    finally:
        _scope.settings = before


def are_reused() -> bool:
    """Whether this thread is inside :func:`reused`."""
    return _scope.settings is not None


def _device() -> Any:
    chosen = jax.default_device.value
    return chosen if isinstance(chosen, jax.Device) else jax.local_devices(backend=chosen)[0]


@functools.cache
def _hardware() -> str:
    """What machine code is valid for. JAX has no public word for it, so the host's name helps."""
    instructions = np.show_config("dicts").get("SIMD Extensions")
    return repr(
        [platform.node(), platform.machine(), instructions, backend.get_backend().platform_version]
    )


def _situation(arguments: tuple[Any, ...]) -> Hashable | None:
    """All that a program depends on besides its code, or None where plain ``jit`` has to run."""
    if not are_reused():
        return None
    leaves, structure = jax.tree.flatten(arguments)
    if checks.is_traced(leaves) or any(getattr(leaf, "committed", False) for leaf in leaves):
        return None
    return structure, tuple(map(jax.typeof, leaves)), runtime.x64(), _device(), _scope.settings


def _spelled(value: object) -> str | None:
    """A static value in words that mean the same in every process. A user's code has none."""
    if isinstance(value, functools.partial):
        return _spelled((value.func, value.args, *value.keywords.items()))
    if isinstance(value, tuple):
        words = [_spelled(each) for each in value]
        return None if None in words else repr(words)
    if value is None or isinstance(value, str | int | float):
        return repr(value)
    if not str(getattr(value, "__module__", "")).startswith("slejax."):
        return None
    if inspect.isfunction(value) and "<" not in value.__qualname__:
        return f"{value.__module__}.{value.__qualname__}"
    return repr(value) if dataclasses.is_dataclass(value) else None


def _digest(traced: jax.stages.Traced) -> str | None:
    """A digest of all that a traced function does, if its trace tells that."""
    text, constants = tracing.contents(traced.jaxpr)
    arrays = map(tracing.numbers_in, constants)
    digest = runtime.digest(text, str(traced.out_info), *arrays)
    return digest if tracing.is_whole(traced.jaxpr) and not traced.jaxpr.effects else None


def _compile(lowered: jax.stages.Lowered, effort: Effort) -> jax.stages.Compiled:
    flags = os.environ.get("XLA_FLAGS", "")
    options = {k: v for k, v in _OPTIONS[effort].items() if runtime.on_cpu() and k not in flags}
    try:
        return lowered.compile(options or None)
    except jax.errors.JaxRuntimeError as error:
        if _EMITTERS not in str(error):
            raise
    return _compile(lowered, "medium")  # JAX 0.12 has no such choice.


@functools.lru_cache(_USERS_IN_MEMORY)
def _with_digest(digest: str, *situation: Hashable) -> list[Callable[..., Any]]:
    """A place for the program of that trace, so that a later job need not even load it."""
    return []


class _Program:
    """A function in one situation. Without a `name`, it is known by its trace."""

    def __init__(
        self,
        function: Callable[..., Any],
        name: str | None,
        effort: Effort,
        situation: Hashable,
        devices: Sequence[Any] = (),
    ) -> None:
        self._function, self._name, self._situation = function, name, situation
        self._effort, self._devices = effort, list(devices) or [_device()]
        self._lock = threading.Lock()
        self._compiled: Callable[..., Any] | None = None

    def __call__(self, *arguments: Any) -> Any:
        with self._lock:
            self._compiled = self._compiled or self._find(arguments)
        return self._compiled(*arguments)

    def _find(self, arguments: tuple[Any, ...]) -> Callable[..., Any]:
        fresh = jax.jit(functools.partial(self._function))  # JAX forgets it when we do.
        traced = functools.cache(lambda: fresh.trace(*arguments))
        if self._name or not (digest := _digest(traced())):
            return self._load_or_compile(self._name, traced, arguments)
        found = _with_digest(digest, self._situation, *self._devices)
        if not found:
            found.append(self._load_or_compile(digest, traced, arguments))
        return found[0]

    def _load_or_compile(
        self, known_by: str | None, traced: Callable[[], Any], arguments: tuple[Any, ...]
    ) -> Callable[..., Any]:
        devices = self._devices
        key = known_by and cache.key_for(known_by, self._situation, devices)
        if stored := key and cache.read("programs", key):
            with contextlib.suppress(Exception):  # Whatever is wrong with it, compiling cures it.
                calls_out, code, inputs, outputs = pickle.loads(stored)
                if calls_out:  # JAX sets LAPACK up as it lowers a call, and would crash without.
                    traced().lower()
                loaded = deserialize_and_load(code, inputs, outputs, devices[0].platform, devices)
                jax.block_until_ready(loaded(*arguments))
                return loaded
        compiled = _compile(lowered := traced().lower(), self._effort)
        # A program that came from JAX's own cache loses its machine code if it is stored again.
        if key and not jax.config.values["jax_compilation_cache_dir"]:
            with contextlib.suppress(Exception):  # Not every device or program can be stored.
                calls_out = not self._name or bool(_FOREIGN_CALL.search(lowered.as_text()))
                cache.write("programs", key, pickle.dumps((calls_out, *serialize(compiled))))
        return compiled


_ONE_AT_A_TIME = threading.Lock()


@functools.lru_cache(_IN_MEMORY)
def _ours(
    function: Callable[..., Any], static: tuple[Hashable, ...], effort: Effort, situation: Hashable
) -> _Program | None:
    name = _spelled((function, *static))
    return _Program(functools.partial(function, *static), name, effort, situation) if name else None


def unload() -> None:
    """Free the memory of our programs, if the disk has them."""
    if cache.folder() and not jax.config.values["jax_compilation_cache_dir"]:
        _ours.cache_clear()


def jit(
    static: int = 0, effort: Effort = "low"
) -> Callable[[Callable[..., _Result]], Callable[..., _Result]]:
    """``jax.jit`` for a function of ours whose first so many arguments are static."""

    def decorate(function: Callable[..., _Result]) -> Callable[..., _Result]:
        plain = jax.jit(function, static_argnums=tuple(range(static)))

        @functools.wraps(function)
        def call(*arguments: Any) -> Any:
            situation = _situation(arguments[static:])
            with _ONE_AT_A_TIME:
                program = (
                    _ours(function, arguments[:static], effort, situation) if situation else None
                )
            return program(*arguments[static:]) if program else plain(*arguments)

        return call

    return decorate


def jit_afresh(function: Callable[..., Any], exactly: bool = False) -> Callable[..., Any]:
    """``jax.jit`` for a user's function. It is traced anew, as its globals may have changed.

    If only its numbers have, it is not compiled again, unless it must round `exactly` as ``jit``.
    """
    plain, lock = jax.jit(function), threading.Lock()
    known: dict[Hashable, Callable[..., Any]] = {}

    def prepared(situation: Hashable, arguments: tuple[Any, ...]) -> Callable[..., Any]:
        if exactly:
            return _Program(function, None, "full", situation)
        general, numbers = hoisted(function, arguments, deep=True)
        program = _Program(general, None, "medium", situation)
        return functools.partial(program, jax.device_put(numbers))

    def call(*arguments: Any) -> Any:
        if are_reused() and checks.is_traced(arguments):  # Within `jit_on_devices`.
            general, numbers = hoisted(function, arguments, deep=True)
            return jax.jit(general)(numbers, *arguments)
        if not (situation := _situation(arguments)):
            return plain(*arguments)
        with lock:
            known[situation] = known.get(situation) or prepared(situation, arguments)
        return known[situation](*arguments)

    return call


def jit_on_devices(function: Callable[..., Any], *scalars: Any) -> Callable[..., Any]:
    """A function of such `scalars` as one program for all devices, each of which has its own.

    The program takes vectors, and joins the devices' results on their first axis. It serves every
    value of the arrays and floats that the function hands to the programs that it calls.
    """
    general, numbers = hoisted(function, scalars, deep=False)
    mesh = Mesh(np.array(devices := jax.local_devices()), ("devices",))
    everywhere, apart = PartitionSpec(), PartitionSpec("devices")
    sharded = jax.shard_map(
        lambda numbers, own: general(numbers, *own[0]),
        mesh=mesh,
        in_specs=(everywhere, apart),
        out_specs=apart,
        check_vma=False,
    )
    program = _Program(sharded, None, "full", _situation(scalars), devices)
    numbers = jax.device_put(numbers, NamedSharding(mesh, everywhere))
    return lambda *vectors: program(numbers, np.stack(vectors, 1))
