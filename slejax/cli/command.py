"""What the commands share: Hydra, the set-up of the process, and short messages."""

import contextlib
import os
import re
import sys
import traceback
import warnings
from collections.abc import Callable, Iterable, Iterator
from pathlib import Path
from typing import Any

import hydra
import jax
from hydra.errors import HydraException
from omegaconf import DictConfig, OmegaConf
from omegaconf.errors import OmegaConfBaseException

from slejax import checks, runtime
from slejax.link.progress import say

Keys = dict[str, Any]
_FULL_ERROR = "HYDRA_FULL_ERROR"
_WANTS_TRACEBACK = os.environ.get(_FULL_ERROR) == "1"
_warned: set[str] = set()


def keys_of(config: DictConfig, known: Iterable[str]) -> Keys:
    """The configuration as plain data, with `out` as a path."""
    values = {str(key): config[key] for key in config if key != "hydra"}
    keys = {
        key: OmegaConf.to_container(value, resolve=True) if OmegaConf.is_config(value) else value
        for key, value in values.items()
    }
    for key in keys.keys() - {*known, "out"}:
        raise checks.unknown("key", key, [*known, "out"])
    if keys["out"] in (None, ""):
        raise ValueError("out must name a folder.")
    return {**keys, "out": Path(str(keys["out"]))}


def reserve(folder: Path, names: Iterable[str]) -> None:
    """Make `folder`, unless one of those files in it would be overwritten."""
    for name in names:
        if (folder / name).exists():
            raise ValueError(f"{folder} already holds {name}. Choose another out.")
    try:
        folder.mkdir(parents=True, exist_ok=True)
    except OSError as error:
        raise ValueError(
            f"Cannot write to {folder} ({error.strerror}). Choose another out."
        ) from None


def _show_warning(message: Warning | str, *_: Any, **__: Any) -> None:
    if str(message) not in _warned:
        _warned.add(str(message))
        say(f"Warning: {message}")


def prepare_process(cache_code: bool = True) -> None:
    """Set up a command's process, or a launcher's worker, before JAX starts."""
    os.environ.setdefault("XLA_PYTHON_CLIENT_PREALLOCATE", "false")  # So jobs can share a GPU.
    warnings.showwarning = _show_warning
    if os.getcwd() not in sys.path:  # Users' precoders are imported from here.
        sys.path.append(os.getcwd())
    if not cache_code:
        jax.config.update("jax_enable_compilation_cache", False)
    elif not jax.config.values["jax_compilation_cache_dir"]:
        jax.config.update("jax_compilation_cache_dir", str(runtime.cache_folder() / "jax"))
        jax.config.update("jax_persistent_cache_min_compile_time_secs", 0)


def _explain_hydra(error: Exception, name: str) -> str:
    """Hydra's message, shortened, and with a suggestion where it has none."""
    text = str(error)
    if found := re.search(r"Could not (?:override|find) '([\w./]+)'", text):
        group, _, key = found[1].replace(".", "/").rpartition("/")
        package = Path(sys.modules["slejax.conf"].__file__ or "").parent
        options = {file.stem: file for file in sorted((package / group).glob("*.yaml"))}
        if "Could not find" in text and options:
            return str(checks.unknown(group, key, options))
        if "Could not find" in text and "launcher" in group:
            return f"The {key} launcher is not installed. Install slejax's extra joblib or slurm."
        if group == "channel":
            owners = {str(k): kind for kind, file in options.items() for k in OmegaConf.load(file)}
            if key in owners:
                return f"channel.{key} belongs to channel={owners[key]}. Add that."
            return str(checks.unknown("channel option", key, owners))
        if not group:
            known = [
                *OmegaConf.load(options[name]),
                *(g for g in ("channel",) if g in options[name].read_text()),
                "out",
            ]
            return str(
                checks.unknown(
                    "key", key, [str(k) for k in known if k not in ("defaults", "hydra")]
                )
            )
    if found := re.search(r"Ambiguous value for argument '(.*?)=(.*)'", text):
        hint = " or add -m to run a job for each" if name == "sweep" else ""
        return f"{found[1]} has several values. For a list, write '{found[1]}=[{found[2]}]'{hint}."
    return text.strip().partition("\n")[0] + " (Write key=value; see --help.)"


def explain(error: Exception, name: str) -> str:
    """One or two lines on what went wrong."""
    if isinstance(error, HydraException | OmegaConfBaseException):
        return _explain_hydra(error, name)
    if isinstance(error, ValueError | OSError):
        return str(error)
    frames = traceback.extract_tb(error.__traceback__)
    where = f" at {Path(frames[-1].filename).name}:{frames[-1].lineno}" if frames else ""
    cause = str(error).strip().partition("\n")[0]
    return f"{type(error).__name__}{where}: {cause}\nSet {_FULL_ERROR}=1 to see the traceback."


@contextlib.contextmanager
def short_errors(name: str) -> Iterator[None]:
    """End the process with a message in place of a traceback."""
    try:
        yield
    except KeyboardInterrupt:
        say("Interrupted." + " The same command with the same out= carries on." * (name == "sweep"))
        raise SystemExit(130) from None
    except Exception as error:
        if _WANTS_TRACEBACK:
            raise
        raise SystemExit(f"Error: {explain(error, name)}") from None


def launch(name: str, task: Callable[[DictConfig], None]) -> None:
    """Run `task` under Hydra, with ``conf/<name>.yaml``."""
    if name != "sweep" and {"-m", "--multirun"} & set(sys.argv):
        raise ValueError(f"Only the sweep takes -m. Run {name} once for each setting.")
    os.environ[_FULL_ERROR] = "1"  # Or Hydra would print errors itself.
    prepare_process(cache_code=name != "bench")
    hydra.main("pkg://slejax.conf", name, version_base="1.3")(task)()
