"""The process of a command or of a launcher's worker: its set-up, and short messages."""

import contextlib
import gc
import io
import os
import sys
import warnings
from collections.abc import Iterator

from hydra.errors import HydraException
from omegaconf.errors import OmegaConfBaseException

from slejax._util.progress import explain, say

_FULL_ERROR = "HYDRA_FULL_ERROR"
_warned: set[str] = set()


def _show_warning(message: Warning | str, *_: object, **__: object) -> None:
    if str(message) not in _warned:
        _warned.add(str(message))
        say(f"Warning: {message}")


def prepare() -> None:
    """Set the process up, before JAX starts."""
    os.environ.setdefault("XLA_PYTHON_CLIENT_PREALLOCATE", "false")  # So jobs can share a GPU.
    gc.set_threshold(100_000)  # Tracing makes many objects, and little garbage.
    gc.freeze()  # The imports are no garbage, and searching them would hold up the exit.
    sys.setswitchinterval(0.0005)  # So that drawing a figure holds up no chunk for long.
    warnings.showwarning = _show_warning
    for stream in (sys.stdout, sys.stderr):  # A console may have no ε.
        if isinstance(stream, io.TextIOWrapper):
            stream.reconfigure(errors="backslashreplace")
    if os.getcwd() not in sys.path:  # Users' precoders are imported from here.
        sys.path.append(os.getcwd())


@contextlib.contextmanager
def running(resumes: bool = False) -> Iterator[None]:
    """Prepare the process, and end it with a message in place of a traceback."""
    prepare()
    try:
        yield
    except KeyboardInterrupt:
        say("Interrupted." + " The same command with the same out= carries on." * resumes)
        raise SystemExit(130) from None
    except Exception as error:
        if os.environ.get(_FULL_ERROR) == "1":
            raise
        if isinstance(error, HydraException | OmegaConfBaseException):
            cause = str(error).strip().partition("\n")[0]
            raise SystemExit(f"Error: {cause} (Write key=value; see --help.)") from None
        ours = isinstance(error, ValueError | OSError)
        hint = "" if ours else f"\nSet {_FULL_ERROR}=1 to see the traceback."
        raise SystemExit(f"Error: {explain(error)}{hint}") from None
