"""The YAML files of a command: ours, the one of ``--config-name``, and an experiment's.

Each is a layer over the one before, and holds only the keys that it changes.
"""

import importlib.resources
import re
from collections.abc import Sequence
from pathlib import Path
from typing import Any

import hydra
from hydra.core.config_store import ConfigStore
from omegaconf import DictConfig, OmegaConf

from slejax._util import checks, targets
from slejax.results import config as stored

GROUPS = ("channel", "launcher", "experiment")
"""The keys that choose a file from the folder of that name in ``conf``."""
_COMMANDS = ("sweep", "rate", "power", "train", "paper", "bench", "merge", "plot")

Layer = dict[str, Any]


def _conf() -> Path:
    return Path(str(importlib.resources.files("slejax.conf")))


def shipped(group: str) -> list[str]:
    """The names of our files in that folder of ``conf``."""
    return sorted(file.stem for file in (_conf() / group).glob("*.yaml"))


def _read(name: str, folders: Sequence[Path]) -> Layer | None:
    """The first file of that name in those folders."""
    names = [name] if name.endswith((".yaml", ".yml")) else [f"{name}.yaml", f"{name}.yml"]
    if not (path := next((f / n for f in folders for n in names if (f / n).is_file()), None)):
        return None
    try:
        keys = OmegaConf.to_container(OmegaConf.load(path))
    except Exception as error:
        raise ValueError(f"{path} is not valid YAML: {' '.join(str(error).split())}") from None
    if not isinstance(keys, dict):
        raise ValueError(f"{path} must hold keys and their values, such as K: 4.")
    if keys.get("format_version", 1) not in range(1, stored.FORMAT_VERSION + 1):
        raise ValueError(
            f"{path} has format version {keys['format_version']}, but this slejax reads up to "
            f"{stored.FORMAT_VERSION}. Upgrade slejax."
        )
    return {str(k): v for k, v in keys.items()} | {
        "here": stored.escaped(str(path.parent.absolute()))
    }


def _choice(layer: Layer, group: str) -> Any:
    """What a layer chooses: a name or an import path, alone or in a dictionary with options."""
    value = layer.get(group)
    name = value.get(targets.TARGET, value.get("name")) if isinstance(value, dict) else value
    return name if isinstance(name, str) and re.fullmatch(r"[\w.:/-]+", name) else None


def _layers(command: str, home: Path, name: str | None, experiment: str | None) -> list[Layer]:
    layers = [_read(command, [_conf()]) or {}]
    if name and name.removesuffix(".yaml") != command or (name and _read(name, [home])):
        if (own := _read(name, [home])) is None:
            raise ValueError(f"There is no {name}.yaml in {home.absolute()}. Check --config-dir.")
        layers.append(own)
    if experiment := experiment or next(
        filter(None, (e.get("experiment") for e in layers[::-1])), None
    ):
        places = [home / "experiment", home / "conf" / "experiment", home, _conf() / "experiment"]
        if (own := _read(experiment, places)) is None:
            raise checks.unknown("experiment", experiment, shipped("experiment"))
        layers.append(own)
    return layers


def composed(
    command: str, defaults: Layer, home: Path, name: str | None, chosen: Layer
) -> DictConfig:
    """Hydra's configuration from the options' `defaults`, the files, and the `chosen` groups."""
    store, choices = ConfigStore.instance(), {}
    layers = [dict(defaults), *_layers(command, home, name, chosen.get("experiment"))]
    for group in ("channel", "launcher"):
        named = [_choice(layer, group) for layer in (*layers, chosen)]
        choice = next(filter(None, reversed(named)), None)
        for layer, own in zip(layers, named, strict=False):
            # A layer's options for a channel hold only as long as that channel is the choice.
            if (own and (own != choice or layer[group] == own)) or (
                group in chosen and not isinstance(layer.get(group), dict)
            ):
                layer.pop(group, None)
        if choice in shipped(group):
            choices[group] = choice
        elif choice and group == "channel" and targets.is_path(choice):
            layers.append({group: {targets.TARGET: choice}})
        elif choice and choice != defaults.get(group):
            raise checks.unknown(group, choice, shipped(group))
        elif choice:  # The paper's command has a channel of its own, with the geometric one's keys.
            choices[group] = "geometric"
            layers.append({group: {"name": choice}})
    for number, layer in enumerate(layers):
        layer.pop("experiment", None)
        included = [e for e in layer.pop("defaults", []) if str(e).lstrip("/") not in _COMMANDS]
        itself = [] if "_self_" in included else ["_self_"]
        first = [each for each in included if not isinstance(each, dict)]
        last = [each for each in included if isinstance(each, dict)]
        store.store(
            f"slejax_{number}", {"defaults": [*first, *itself, *last], **layer}, package="_global_"
        )
    below = [
        *({group: choice} for group, choice in choices.items()),
        *(f"slejax_{n}" for n in range(len(layers))),
    ]
    store.store(
        "slejax",
        {"defaults": ["_self_", *below], "hydra": {"searchpath": [f"file://{home.absolute()}"]}},
    )
    with hydra.initialize_config_module("slejax.conf", job_name=command, version_base="1.3"):
        return hydra.compose(
            "slejax", [f"{k}={v}" for k, v in chosen.items() if k not in GROUPS], True
        )
