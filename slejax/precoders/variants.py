"""One method at several values of its parameters."""

from collections.abc import Mapping, Sequence
from typing import Any


class Variant(str):
    """The name of a `method` with those `numbers`, such as ``isac (rho=0.2)``."""

    method: str
    numbers: dict[str, Any]

    def __new__(cls, method: str, numbers: Mapping[str, Any]) -> "Variant":
        texts = (f"{k}={v:g}" if isinstance(v, float) else f"{k}={v}" for k, v in numbers.items())
        name = super().__new__(cls, f"{method} ({', '.join(texts)})")
        name.method, name.numbers = method, dict(numbers)
        return name

    def __getnewargs__(self) -> tuple[Any, ...]:
        return self.method, self.numbers


def method_of(name: str) -> str:
    """The name without any numbers."""
    return name.method if isinstance(name, Variant) else name


def numbers_of(name: str) -> dict[str, Any]:
    """The parameters that tell a precoder from others of its method."""
    return name.numbers if isinstance(name, Variant) else {}


def named(method: str, numbers: Mapping[str, Any]) -> str:
    """The inverse of those two."""
    return Variant(method, numbers) if numbers else method


def told_by_numbers(precoders: Sequence[tuple[str, Mapping[str, Any], str]]) -> list[str]:
    """For each method with its parameters and its link, a name with those that vary on a link."""
    first: dict[tuple[str, str], Mapping[str, Any]] = {}
    varied = set()
    for method, own, link in precoders:
        other = first.setdefault((method, link), own)
        varied |= {(method, k) for k in {*own, *other} if own.get(k, ...) != other.get(k, ...)}
    return [named(m, {k: v for k, v in own.items() if (m, k) in varied}) for m, own, _ in precoders]
