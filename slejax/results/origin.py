"""The keys that run a job again, as plain data. Nothing here imports what they name."""

import contextlib
import dataclasses
from collections.abc import Callable
from pathlib import Path
from typing import Any

from slejax.channels.sources import OPTIONS
from slejax.interface.catalogue import CATALOGUE
from slejax.link.settings import Settings, for_users
from slejax.net.weights import NetParams, fingerprint, load_net, save_net

_OF_ANY_STUDY = ("K", "Mt", "mod", "R", "blocks", "slots", "seed", "precision")
_OF_A_LINK = ("rescale", "transmitter", "csi_error", "target_width", "max_blocks")
_FILE, _UNNAMED = "_weights_file_", "_unnamed_"


@dataclasses.dataclass(frozen=True)
class Unnamed:
    """What a file cannot name."""

    reason: str


def _channel(settings: Settings) -> Any:
    if settings.channel not in OPTIONS:
        return Unnamed("it was an array. Save it with numpy.save, and use channel=file")
    known = OPTIONS[settings.channel].defaults()
    options = {key: value for key, value in settings.options.items() if key in known}
    if "block_order" in settings.options:  # That is found only along with the trajectory.
        options["trajectory"] = None
    if settings.stored:
        path = Path(options["path"]).expanduser()
        options["path"] = str(path.absolute()) if path.exists() else options["path"]
        for key in ("axes", "variable"):  # The settings have these three as texts.
            if "," in (options.get(key) or ""):
                options[key] = options[key].split(",")
        options["rows"] = options.get("rows") and int(options["rows"])
    return {"name": settings.channel, **options}


def keys_for(settings: Settings) -> dict[str, Any]:
    """Those that the job recorded. What it did not record follows from its settings."""

    def levels(value: float | str) -> Any:
        return for_users(value) if isinstance(value, str) else value

    of_power = settings.study == "power"
    keys = {key: getattr(settings, key) for key in _OF_ANY_STUDY}
    keys["target_db" if of_power else "snr"] = list(settings.snr)
    if of_power:
        keys["target_offset_db"] = levels(settings.target_offset_db)
    else:
        own = ("estimator", *_OF_A_LINK) if settings.study == "ber" else _OF_A_LINK
        keys |= {key: getattr(settings, key) for key in own}
        keys["max_blocks"] = settings.target_width and settings.max_blocks
    if settings.Mt == settings.K and not settings.stored:
        keys["Mt"] = None
    unknown = Unnamed("the slejax that ran it did not record where it is")
    keys |= {
        "path_loss_db": levels(settings.path_loss_db),
        "weights": settings.weights and unknown,
        "channel": _channel(settings),
        "precoders": {
            p.name: p.code if p.code in CATALOGUE else unknown for p in settings.precoders
        },
    }
    return keys | dict(settings.origin)


def replaced(value: Any, change: Callable[[Any], Any]) -> Any:
    """With `change` applied to everything in its dictionaries and lists, from the inside out."""
    if isinstance(value, dict):
        value = {key: replaced(each, change) for key, each in value.items()}
    elif isinstance(value, list):
        value = [replaced(each, change) for each in value]
    return change(value)


def kept_in(folder: Path, params: NetParams) -> str:
    """The name of the file in `folder` that holds weights which a user gave."""
    path = folder / f"given-{fingerprint(params)}.weights.npz"
    if not path.exists():
        save_net(path, params)
    return path.name


def to_json(keys: Any, folder: Path) -> Any:
    """For the ``results.json`` of that folder."""

    def stored(value: object) -> object:
        if isinstance(value, NetParams):
            return {_FILE: kept_in(folder, value)}
        return {_UNNAMED: value.reason} if isinstance(value, Unnamed) else value

    return replaced(dict(keys), stored)


def from_json(keys: Any, folder: Path) -> Any:
    """The inverse of :func:`to_json`."""

    def restored(value: object) -> object:
        if isinstance(value, dict) and _FILE in value:
            with contextlib.suppress(ValueError, OSError):
                return load_net(folder / Path(value[_FILE]).name)
            return Unnamed(f"its file {value[_FILE]} was lost")
        return Unnamed(value[_UNNAMED]) if isinstance(value, dict) and _UNNAMED in value else value

    return replaced(keys, restored)
