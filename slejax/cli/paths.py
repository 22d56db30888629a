"""Let a path on the command line hold any character, which Hydra's grammar does not."""

import os
import re

from hydra.core.override_parser.overrides_parser import OverridesParser
from hydra.errors import HydraException

_KEYS = re.compile(r"(\+{0,2}(out|channel\.path|weights|inputs))=(.*)", re.DOTALL)
_TAKE_LISTS = ("weights", "inputs")


def _quoted(path: str) -> str:
    if re.fullmatch(r"""(['"]).*\1""", path):
        return path
    return "'" + re.sub(r"(\\*)('|$)", lambda m: 2 * m[1] + (m[2] and "\\'"), path) + "'"


def _needs_no_help(argument: str, may_sweep: bool, may_list: bool) -> bool:
    try:
        parsed = OverridesParser.create().parse_override(argument)
    except HydraException:
        return False
    if parsed.is_sweep_override():
        return may_sweep
    value = parsed.value()
    if isinstance(value, list):
        return may_list and all(isinstance(each, str) for each in value)
    return value is None or isinstance(value, str)


def _protected(argument: str, multirun: bool) -> str:
    if not (found := _KEYS.fullmatch(argument)):
        return argument
    key, name, value = found.groups()
    may_sweep, may_list = multirun and name != "out", name in _TAKE_LISTS
    if os.path.exists(os.path.expanduser(value)):
        return f"{key}={_quoted(value)}"
    if _needs_no_help(argument, may_sweep, may_list):
        return argument
    if may_list and value.startswith("[") and value.endswith("]"):
        return f"{key}=[{','.join(_quoted(each.strip()) for each in value[1:-1].split(','))}]"
    return f"{key}={','.join(map(_quoted, value.split(',') if may_sweep else [value]))}"


def protect(arguments: list[str]) -> list[str]:
    """The arguments, with quotes round the paths that need them.

    In a multirun a comma separates values, unless the whole text names something that exists.
    """
    multirun = bool({"-m", "--multirun"} & set(arguments))
    return [_protected(argument, multirun) for argument in arguments]
