"""What the commands share: Hydra, the set-up of the process, and short messages."""

import contextlib
import gc
import io
import os
import re
import sys
import warnings
from collections.abc import Callable, Iterator
from pathlib import Path
from typing import TypeVar

import hydra
from hydra.errors import HydraException
from omegaconf import DictConfig
from omegaconf.errors import OmegaConfBaseException

from slejax._util import checks, folders
from slejax._util.keys import Keys
from slejax._util.progress import explain, say
from slejax.channels.sources import OPTIONS
from slejax.cli import config, experiments, paths
from slejax.results import config as stored

_Keys = TypeVar("_Keys", bound=Keys)
_FULL_ERROR = "HYDRA_FULL_ERROR"
_WANTS_TRACEBACK = os.environ.get(_FULL_ERROR) == "1"
_warned: set[str] = set()
at_the_end = contextlib.ExitStack()
"""Runs however a command ends. Hydra's own hooks are skipped after a failure or Ctrl-C."""


def _show_warning(message: Warning | str, *_: object, **__: object) -> None:
    if str(message) not in _warned:
        _warned.add(str(message))
        say(f"Warning: {message}")


def prepare_process() -> None:
    """Set up a command's process, or a launcher's worker, before JAX starts."""
    os.environ.setdefault("XLA_PYTHON_CLIENT_PREALLOCATE", "false")  # So jobs can share a GPU.
    gc.set_threshold(100_000)  # Tracing makes many objects, and little garbage.
    sys.setswitchinterval(0.0005)  # So that drawing a figure holds up no chunk for long.
    warnings.showwarning = _show_warning
    for stream in (sys.stdout, sys.stderr):  # A console may have no ε.
        if isinstance(stream, io.TextIOWrapper):
            stream.reconfigure(errors="backslashreplace")
    if os.getcwd() not in sys.path:  # Users' precoders are imported from here.
        sys.path.append(os.getcwd())


def _explain_missing(text: str, group: str, key: str, kind: type[Keys]) -> str | None:
    if "Could not find" in text:
        if group == "hydra/launcher":
            return f"The {key} launcher is not installed. Install slejax's extra joblib or slurm."
        if group in experiments.GROUPS:
            return str(checks.unknown(group, key, experiments.shipped(group)))
        return None
    if group == "channel":
        owners = {option: name for name, each in OPTIONS.items() for option in each.defaults()}
        if key in owners:
            return f"channel.{key} belongs to channel={owners[key]}. Add that."
        return str(checks.unknown("channel option", key, owners))
    return None if group else str(checks.unknown("key", key, [*kind.defaults(), "out"]))


def _explain_hydra(error: Exception, name: str, kind: type[Keys]) -> str:
    """Hydra's message, shortened, and with a suggestion where it has none."""
    text = str(error)
    if found := re.search(r"Could not (?:override|find) '([\w./]+)'", text):
        group, _, key = found[1].replace(".", "/").rpartition("/")
        if message := _explain_missing(text, group, key, kind):
            return message
    if found := re.search(r"Ambiguous value for argument '(.*?)=(.*)'", text):
        hint = " or add -m to run a job for each" if name in config.SWEEPING else ""
        return f"{found[1]} has several values. For a list, write '{found[1]}=[{found[2]}]'{hint}."
    return text.strip().partition("\n")[0] + " (Write key=value; see --help.)"


@contextlib.contextmanager
def short_errors(name: str, kind: type[Keys]) -> Iterator[None]:
    """End the process with a message in place of a traceback."""
    try:
        yield
    except KeyboardInterrupt:
        hint = " The same command with the same out= carries on." if name in config.SWEEPING else ""
        say(f"Interrupted.{hint}")
        raise SystemExit(130) from None
    except Exception as error:
        if _WANTS_TRACEBACK:
            raise
        if isinstance(error, HydraException | OmegaConfBaseException):
            raise SystemExit(f"Error: {_explain_hydra(error, name, kind)}") from None
        ours = isinstance(error, ValueError | OSError)
        hint = "" if ours else f"\nSet {_FULL_ERROR}=1 to see the traceback."
        raise SystemExit(f"Error: {explain(error)}{hint}") from None


def report(name: str, kind: type[_Keys], write: Callable[[_Keys, Path], str]) -> None:
    """Run a command that writes to a locked `out`, and print the summary that it returns."""

    def task(given: DictConfig) -> None:
        keys, out = config.keys_of(given, kind)
        with folders.locked(out):
            print(write(keys, out))
            values = config.values_of(given)
            stored.write(out, name, [{k: v for k, v in values.items() if k != "out"}])

    launch(name, kind, task)


def launch(name: str, kind: type[Keys], task: Callable[[DictConfig], None]) -> None:
    """Run `task` under Hydra, with ``conf/<name>.yaml`` and those keys."""
    with short_errors(name, kind), at_the_end:
        if name not in config.SWEEPING and {"-m", "--multirun"} & set(sys.argv):
            raise ValueError(f"Only sweep, power and rate take -m. Run {name} once for each value.")
        os.environ[_FULL_ERROR] = "1"  # Or Hydra would print errors itself.
        prepare_process()
        gc.freeze()  # The imports are no garbage, and searching them would hold up the exit.
        config.register(name, kind)
        arguments, usual = paths.protect(sys.argv[1:]), kind.defaults().get("precoders")
        sys.argv[1:] = experiments.adopt(name, config.replacing_precoders(arguments, usual))
        hydra.main("pkg://slejax.conf", name, version_base="1.3")(task)()
