"""The code and the values that a user's function can reach, found without running it.

The walk goes through helpers, decorators, modules, classes and objects, by the names that the code
uses. It stops at installed packages, since an upgrade of those must not stop a resume.
"""

import contextlib
import dis
import enum
import functools
import inspect
import site
import sys
import sysconfig
import types
from collections.abc import Iterator, Mapping
from typing import Any

import jax
import numpy as np

from slejax._util import runtime
from slejax.custom.calling import Decorated
from slejax.custom.tracing import numbers_in

_DEPTH = 32
_INSTALLED = (sysconfig.get_path("stdlib"), *site.getsitepackages(), site.getusersitepackages())
_LIBRARIES = ("slejax", "jax", "numpy", "scipy", "flax", "optax")
_BUILDERS = ("__init__", "__post_init__", "setup")
_CALLED_FOR_US = ("__call__", "__getitem__", "__matmul__", "__rmatmul__", "setup", "forward")
_WRITES = ("STORE_GLOBAL", "STORE_DEREF", "STORE_ATTR")
_WRITING_METHODS = {"append", "extend", "add", "update", "setdefault", "pop", "insert", "clear"}
_NAMED_LOADS = ("LOAD_GLOBAL", "LOAD_DEREF", "LOAD_ATTR", "LOAD_METHOD")
# These come and go with the layout of the text, or with where an import stands.
_LAYOUT = ("NOP", "EXTENDED_ARG", "PUSH_NULL", "PRECALL", "JUMP_FORWARD")


def _bodies(code: types.CodeType) -> Iterator[types.CodeType]:
    yield code
    for constant in code.co_consts:
        if isinstance(constant, types.CodeType):
            yield from _bodies(constant)


def _constant(value: object) -> str:
    if isinstance(value, types.CodeType):
        return "code"
    return repr(sorted(map(repr, value)) if isinstance(value, frozenset) else value)


def _steps(body: types.CodeType) -> Iterator[str]:
    """Every operation with what it works on, but no comment, docstring, line or jump's length."""
    for step in dis.get_instructions(body):
        if step.opcode in dis.hasconst:
            yield f"{step.opname} {_constant(body.co_consts[step.arg or 0])}"
        elif step.opname.count("FAST") == 2:  # Python 3.13 joins two that stand on one line.
            kinds = step.opname.split("_FAST_")
            yield from (
                f"{k.removesuffix('_FAST')}_FAST {n}"
                for k, n in zip(kinds, step.argval, strict=True)
            )
        elif step.opname not in _LAYOUT:
            operand = "" if step.opcode in dis.hasjrel else step.argval
            yield f"{step.opname.replace('METHOD', 'ATTR')} {operand}"


def _written(body: types.CodeType) -> Iterator[str]:
    """The variables and attributes that the code itself changes, such as counters and caches."""
    loaded: dict[object, str] = {}  # By where its expression starts, the last name loaded.
    for step in dis.get_instructions(body):
        start = step.positions and (step.positions.lineno, step.positions.col_offset)
        is_load = step.opname in _NAMED_LOADS
        if step.opname in _WRITES and step.argval not in body.co_cellvars:
            yield step.argval
        elif step.opname in ("STORE_SUBSCR", "STORE_SLICE") or (
            is_load and step.argval in _WRITING_METHODS
        ):
            yield loaded.get(start, "")
        elif is_load:
            loaded[start] = step.argval


def _plain(value: object) -> str | None:
    """A number, a text or an array, in words."""
    value = value.item() if isinstance(value, np.generic) else value
    if value is None or isinstance(value, int | float | complex | str | range | slice | enum.Enum):
        return repr(value)
    if isinstance(value, jax.Array) or (isinstance(value, np.ndarray) and value.dtype != object):
        return f"{value.shape}{runtime.digest(numbers_in(value))}"
    return None


def _package(name: object) -> str:
    return str(name).partition(".")[0]


class Reach:
    """All that `function` can reach of its author's own work."""

    def __init__(self, function: object) -> None:
        self._home: str | None = None
        self._seen: dict[int, object] = {}
        self._open: set[int] = set()  # Those being put into words, which may hold themselves.
        self._bodies: list[types.CodeType] = []
        self._names, self._changing = set(_CALLED_FOR_US), set[str]()
        self._unread: list[dict[str, Any]] = []
        self._values: list[tuple[str, str]] = []

        self._variable("", function)
        while found := [(own, k) for own in self._unread for k in sorted(own.keys() & self._names)]:
            for own, name in found:
                self._variable(name, own.pop(name))

    def code(self) -> str:
        """A digest of the code, which holds for this version of Python only."""
        return runtime.digest(*sorted({" ".join(_steps(body)) for body in self._bodies}))

    def values(self) -> set[str]:
        """The variables that the code only reads, and its larger numbers, on any Python."""
        constants = (each for body in self._bodies for each in body.co_consts)
        numbers = (c for c in constants if isinstance(c, int | float | complex) and c not in (0, 1))
        read = (f"{name}={text}" for name, text in self._values if name not in self._changing)
        return {*map(repr, numbers), *read}

    def _is_users(self, module: object) -> bool:
        """The function's own package is its author's, even if it has been installed."""
        file = getattr(sys.modules.get(str(module)), "__file__", None) or ""
        if _package(module) in (*_LIBRARIES, *sys.stdlib_module_names):
            return False
        self._home = self._home or _package(module)
        return _package(module) == self._home or not file.startswith(_INSTALLED)

    def _variable(self, name: str, value: object, depth: int = 0) -> None:
        if text := self._text(value, depth):
            self._values.append((name, runtime.digest(text)))

    def _text(self, value: Any, depth: int) -> str:
        """A value in words, as far as it is plain data. Anything else is walked into."""
        if depth > _DEPTH or id(value) in self._open:
            return ""
        self._open.add(id(value))
        try:
            return _plain(value) or self._nested(value, depth + 1)
        except Exception:  # Such as a closed file. Only the probe can speak for it.
            return ""
        finally:
            self._open.remove(id(value))

    def _nested(self, value: Any, depth: int) -> str:
        if isinstance(value, functools.partial):
            return self._text((value.func, value.args, value.keywords), depth)
        if inspect.ismethod(value):
            return self._text((value.__func__, value.__self__), depth)
        self._enter(value, depth)
        if isinstance(value, Mapping | set | frozenset):
            members = value.items() if isinstance(value, Mapping) else value
            return repr(sorted(self._text(each, depth) for each in list(members)))
        if isinstance(value, tuple | list | np.ndarray):
            return repr([self._text(each, depth) for each in value])
        if not jax.tree_util.all_leaves([value]):  # Such as a network's weights.
            return self._text(jax.tree.leaves(value), depth)
        # Which of a library's functions it is, such as the activation of a network.
        is_named = inspect.isroutine(value) or isinstance(value, np.ufunc | jax.custom_jvp)
        from_library = is_named and not self._is_users(getattr(value, "__module__", "numpy"))
        return str(getattr(value, "__name__", "")) if from_library else ""

    def _enter(self, value: Any, depth: int) -> None:
        if id(value) in self._seen:
            return
        self._seen[id(value)] = value
        attributes = getattr(value, "__dict__", None)
        attributes = dict(attributes) if isinstance(attributes, Mapping) else {}
        if isinstance(value, Decorated):
            self._variable("", value.source, depth)
        elif isinstance(value, property | functools.cached_property):
            self._text(getattr(value, "fget", None) or getattr(value, "func", None), depth)
        elif inspect.ismodule(value):
            if self._is_users(value.__name__):
                self._unread.append(attributes)
        elif inspect.isclass(value):
            for kind in value.__mro__:
                if self._is_users(kind.__module__):
                    self._unread.append(dict(vars(kind)))
                    self._text([vars(kind).get(name) for name in _BUILDERS], depth)
        else:
            if inspect.isfunction(value) and self._is_users(value.__globals__.get("__name__")):
                self._function(value, depth)
            with contextlib.suppress(Exception):  # Reading an attribute may run any code.
                self._variable("", value.__wrapped__, depth)
            slots = (k for k, v in vars(type(value)).items() if inspect.ismemberdescriptor(v))
            if self._is_users(type(value).__module__):
                attributes |= {name: getattr(value, name, None) for name in slots}
                self._enter(type(value), depth)
            self._unread.append({k: v for k, v in attributes.items() if not k.startswith("__")})

    def _function(self, function: types.FunctionType, depth: int) -> None:
        bodies = list(_bodies(function.__code__))
        self._bodies += bodies
        names = {name for body in bodies for name in body.co_names}
        self._names |= names | {c for body in bodies for c in body.co_consts if isinstance(c, str)}
        if function.__name__ not in _BUILDERS:
            self._changing.update(name for body in bodies for name in _written(body) if name)

        steps = [step for body in bodies for step in dis.get_instructions(body)]
        used = {step.argval for step in steps if step.opname == "LOAD_GLOBAL"}
        variables = {
            name: function.__globals__[name] for name in used & function.__globals__.keys()
        }
        cells = zip(function.__code__.co_freevars, function.__closure__ or (), strict=True)
        for name, cell in cells:
            with contextlib.suppress(ValueError):  # It has no value yet.
                variables[name] = cell.cell_contents
        package = function.__globals__.get("__package__")
        for name in (step.argval for step in steps if step.opname == "IMPORT_NAME"):
            self._enter(sys.modules.get(name) or sys.modules.get(f"{package}.{name}"), depth)
        for name in sorted(variables):
            self._variable(name, variables[name], depth)
        self._variable("", (function.__defaults__, function.__kwdefaults__), depth)
