"""Options: a dataclass declares each one's type, default, help and check, and all else follows."""

import dataclasses
import functools
import inspect
import textwrap
from collections.abc import Callable, Iterable, Mapping
from typing import Any, ParamSpec, Self, TypeVar

from slejax._util import checks

Check = Callable[[str, Any], Any]
"""From an option's name and value to the value in its plain form, or to a ``ValueError``."""
_Arguments = ParamSpec("_Arguments")
_Options = TypeVar("_Options", bound="Options")
_Result = TypeVar("_Result")


def option(default: object, help: str, check: Check | None = None) -> Any:
    """A field of :class:`Options`. If the default is None, None means unset and is not checked."""
    return dataclasses.field(default=default, metadata={"help": help, "check": check})


def whole(low: int = 1, high: int = 2**31 - 1) -> Check:
    """The check of an integer."""
    return functools.partial(checks.whole, low=low, high=high)


def within(low: float, high: float) -> Check:
    """The check of a real number."""
    return functools.partial(checks.within, low=low, high=high)


def one_of(names: Iterable[str]) -> Check:
    """The check of a name."""
    return functools.partial(checks.choice, known=tuple(names))


def flag(name: str, value: object) -> bool:
    """The check of a switch."""
    if value not in (True, False):
        raise ValueError(f"{name} must be true or false, not {value!r}.")
    return bool(value)


@dataclasses.dataclass(frozen=True, eq=False)
class Options:
    """The base of a set of options. Making one checks every value."""

    def __post_init__(self) -> None:
        for field in dataclasses.fields(self):
            value, check = getattr(self, field.name), field.metadata["check"]
            if check and not (value is None and field.default is None):
                vars(self)[field.name] = check(field.name, value)

    @classmethod
    def of(cls, values: Mapping[str, Any], kind: str = "option") -> Self:
        """The options with the given values, or an error that names an unknown one."""
        for name in values:
            if name not in cls.defaults():
                raise checks.unknown(kind, name, cls.defaults() or ["(none)"])
        return cls(**values)

    @classmethod
    def defaults(cls) -> dict[str, Any]:
        """Each option's default."""
        return {field.name: field.default for field in dataclasses.fields(cls)}

    @classmethod
    def helps(cls) -> dict[str, str]:
        """Each option's help."""
        return {field.name: field.metadata["help"] for field in dataclasses.fields(cls)}

    @classmethod
    def same(cls, name: str, **changed: Any) -> Any:
        """One option's declaration for another set, perhaps with another `default` or `help`."""
        field = cls.__dataclass_fields__[name]
        return option(**{"default": field.default, **field.metadata, **changed})


def paragraph(head: str, text: str, indent: int) -> str:
    """One option's entry in a help text."""
    return textwrap.fill(f"{' ' * indent}{head}: {text}", 96, subsequent_indent=" " * (indent + 4))


def documented(kind: Any) -> Callable[[_Result], _Result]:
    """Add the help of `kind`'s options to a function's docstring."""

    def decorate(function: _Result) -> _Result:
        named = inspect.signature(function).parameters  # type: ignore[arg-type]
        takes_all = any(each.kind == each.VAR_KEYWORD for each in named.values())
        helps = {name: text for name, text in kind.helps().items() if takes_all or name in named}
        entries = (paragraph(name, text, 4) for name, text in helps.items())
        function.__doc__ = "\n".join([inspect.getdoc(function) or "", "", "Args:", *entries])
        return function

    return decorate


def check_names(arguments: Mapping[str, Any], known: Mapping[str, Any]) -> None:
    """Raise for a keyword argument that is no option, as Python would, but with a suggestion."""
    for name in arguments.keys() - known.keys():
        raise TypeError(str(checks.unknown("option", name, known)))


def takes(
    kind: Callable[_Arguments, _Options],
) -> Callable[[Callable[[_Options], _Result]], Callable[_Arguments, _Result]]:
    """Turn a function of some options into one that has each as an argument, with its help."""

    def decorate(function: Callable[[_Options], _Result]) -> Callable[_Arguments, _Result]:
        returns = inspect.signature(function).return_annotation
        signature = inspect.signature(kind).replace(return_annotation=returns)

        @functools.wraps(function)
        def public(*arguments: Any, **values: Any) -> _Result:
            check_names(values, signature.parameters)
            return function(kind(*arguments, **values))

        vars(public)["__signature__"] = signature
        return documented(kind)(public)

    return decorate
