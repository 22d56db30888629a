"""A digest of a user's function that runs on the host: its source text and its values, pickled.

Pickle would store a function, a class or a module by its name. Those of the user are stored by
their content instead. Installed packages are not entered, since an upgrade must not stop a resume.
"""

import ast
import contextlib
import functools
import hashlib
import inspect
import site
import symtable
import sys
import sysconfig
import types
from typing import Any

import cloudpickle

from slejax.custom.calling import Decorated

_INSTALLED = (sysconfig.get_path("stdlib"), *site.getsitepackages(), site.getusersitepackages())


@functools.lru_cache(32)
def _functions_in(file: str) -> dict[tuple[str, int], str]:
    """The text of each function, by its name and first line. Lambdas on one line share theirs."""
    found: dict[tuple[str, int], str] = {}
    for node in ast.walk(ast.parse(file)):
        if isinstance(node, ast.FunctionDef | ast.AsyncFunctionDef | ast.Lambda):
            first = min(each.lineno for each in (node, *getattr(node, "decorator_list", ())))
            place = getattr(node, "name", "<lambda>"), first
            found[place] = f"{found.get(place, '')}\n{ast.unparse(node)}".strip()
    return found


def source_of(function: Any) -> str | None:
    """A function's text without its comments and layout, if it has a file or a notebook's cell."""
    with contextlib.suppress(AttributeError, OSError, SyntaxError):
        code = function if inspect.iscode(function) else inspect.unwrap(function).__code__
        # For code from exec or eval, Python 3.13 would give the text of its own -c argument.
        if code.co_filename != "<string>":
            known = _functions_in("".join(inspect.findsource(code)[0]))
            return known.get((code.co_name, code.co_firstlineno))
    return None


def _globals_in(text: str) -> set[str]:
    """The global names that a function's text may use."""
    alone = text.replace("nonlocal ", "global ")  # The function round it is not there.
    scopes = symtable.symtable(alone, "", "exec").get_children()
    for scope in scopes:
        scopes += scope.get_children()
    return {each.get_name() for scope in scopes for each in scope.get_symbols() if each.is_global()}


def _package(value: object) -> str:
    name = value.__name__ if inspect.ismodule(value) else getattr(value, "__module__", "")
    return str(name).partition(".")[0]


class _Pickler(cloudpickle.Pickler):
    """It writes to a hash. `home` is the user's package, even if that has been installed."""

    def __init__(self, home: str) -> None:
        self.hash, self._home = hashlib.sha256(), home
        super().__init__(types.SimpleNamespace(write=self.hash.update), protocol=4)

    def _is_users(self, value: object) -> bool:
        if (package := _package(value)) in ("slejax", *sys.stdlib_module_names):
            return False
        file = getattr(sys.modules.get(package), "__file__", None) or ""
        return package == self._home or not file.startswith(_INSTALLED)

    def persistent_id(self, value: object) -> int | None:
        """Texts by value, since pickle notes which equal ones happen to be one object."""
        if type(value) in (set, frozenset):
            value = repr(sorted(map(repr, value)))  # type: ignore[call-overload]
        return int.from_bytes(b"'" + ascii(value).encode()) if type(value) is str else None

    def _content(self, value: Any) -> object:
        """What stands for a piece of code, or None for any other value."""
        if isinstance(value, Decorated | property | functools.cached_property):
            return [getattr(value, name, None) for name in ("source", "fget", "func")]
        if inspect.isfunction(value) and self._is_users(inspect.getmodule(value.__code__) or value):
            if not (text := source_of(value.__code__)):
                raise ValueError(f"{value} has no source")
            names = sorted(value.__globals__.keys() & _globals_in(text))
            used = [(name, value.__globals__[name]) for name in names]
            return text, used, value.__closure__, value.__defaults__, value.__kwdefaults__
        if (inspect.isclass(value) or inspect.ismodule(value)) and self._is_users(value):
            members = vars(value).items()
            written = (k for k, v in members if inspect.isfunction(v) and source_of(v))
            names = [*written, *(k for k in vars(value) if not k.startswith(("__", "_abc")))]
            return getattr(value, "__bases__", ()), {name: vars(value)[name] for name in names}
        return getattr(value, "__wrapped__", None) if callable(value) else None

    def reducer_override(self, value: Any) -> Any:
        # As a state, which is written after the object, the content may refer back to it.
        content = self._content(value)
        return super().reducer_override(value) if content is None else (object, (), content)


def serialised(value: object) -> str | None:
    """The digest, unless a function in `value` has no source or a value cannot be pickled."""
    pickler = _Pickler(_package(value))
    with contextlib.suppress(Exception):  # Pickling runs the user's code, which can raise anything.
        pickler.dump(value)
        return pickler.hash.hexdigest()[:16]
    return None
