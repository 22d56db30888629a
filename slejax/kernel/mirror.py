"""Notice when the Python that the kernel mirrors has been edited.

``mirrored.json`` holds a fingerprint of each such file as it was when the kernel last matched it.
Comments, docstrings and layout do not count. After changing both sides alike, run ``make mirror``.
"""

import ast
import functools
import json
from pathlib import Path

from slejax._util import runtime

PACKAGE = Path(__file__).parent.parent
RECORD = Path(__file__).with_name("mirrored.json")


def _outline(node: object) -> object:
    """Like ``ast.dump``, but without docstrings, and the same in every version of Python."""
    if isinstance(node, list):
        return [_outline(each) for each in node if not _is_docstring(each)]
    if not isinstance(node, ast.AST):
        return node
    fields = ((name, _outline(value)) for name, value in ast.iter_fields(node))
    return type(node).__name__, [field for field in fields if field[1] not in (None, [])]


def _is_docstring(node: object) -> bool:
    return isinstance(node, ast.Expr) and isinstance(node.value, ast.Constant)


@functools.cache
def _digest(source: bytes) -> str:
    return runtime.digest(ascii(_outline(ast.parse(source))))


def _fingerprint(name: str) -> str | None:
    try:
        return _digest((PACKAGE / name).read_bytes())
    except (OSError, SyntaxError):
        return None


def edited() -> list[str]:
    """The files that no longer say what the kernel does."""
    recorded = json.loads(RECORD.read_text("utf-8"))
    return [name for name, fingerprint in recorded.items() if _fingerprint(name) != fingerprint]


def record() -> None:
    """Declare that the kernel matches the files as they are now."""
    fingerprints = {name: _fingerprint(name) for name in json.loads(RECORD.read_text("utf-8"))}
    RECORD.write_text(json.dumps(fingerprints, indent=2) + "\n", "utf-8")
