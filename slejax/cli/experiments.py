"""A user's own YAML file, given by ``--config-name`` or ``experiment=``.

Hydra would take such a file for the whole configuration, and would prefer one of ours with the same
name. So it is read here, put on top of the command's own, and handed to Hydra under another name.
"""

import argparse
import importlib.resources
import re
from pathlib import Path
from typing import Any

from hydra.core.config_store import ConfigStore
from omegaconf import DictConfig, OmegaConf

from slejax.results import config as stored

GROUPS = ("channel", "launcher", "experiment")
_YOURS = "your_"


def shipped(group: str = "") -> list[str]:
    """The names of our files in that folder of ``conf``."""
    folder = importlib.resources.files("slejax.conf") / group
    return sorted(file.name[:-5] for file in folder.iterdir() if file.name.endswith(".yaml"))


def _file(folder: Path, name: str) -> Path | None:
    names = [name] if name.endswith((".yaml", ".yml")) else [f"{name}.yaml", f"{name}.yml"]
    return next((folder / each for each in names if (folder / each).is_file()), None)


def _read(path: Path) -> dict[Any, Any]:
    try:
        found = OmegaConf.load(path)
    except Exception as error:
        raise ValueError(f"{path} is not valid YAML: {' '.join(str(error).split())}") from None
    if not isinstance(found, DictConfig):
        raise ValueError(f"{path} must hold keys and their values, such as K: 4.")
    keys: Any = OmegaConf.to_container(found)
    if keys.get("format_version", 1) not in range(1, stored.FORMAT_VERSION + 1):
        raise ValueError(
            f"{path} has format version {keys['format_version']}, but this slejax reads up to "
            f"{stored.FORMAT_VERSION}. Upgrade slejax."
        )
    return dict(keys)


def _builds_on_ours(path: Path, seen: tuple[Path, ...] = ()) -> bool:
    """Whether its list of defaults already leads to a command's file."""
    included = [e.lstrip("/") for e in _read(path).get("defaults", ()) if isinstance(e, str)]
    others = (_file(path.parent, name) for name in included)
    return bool(set(included) & set(shipped())) or any(
        other and other not in seen and _builds_on_ours(other, (*seen, other)) for other in others
    )


def _node(path: Path, below: list[str]) -> dict[str, Any]:
    """The file's keys on top of `below`. ``channel: rayleigh`` chooses from that group."""
    keys, chosen = _read(path), []
    for group in GROUPS:
        value = keys.get(group)
        if isinstance(value, dict) and "name" in value:
            chosen.append({f"override /{group}": value.pop("name")})
        elif isinstance(value, str) and re.fullmatch(r"\w+", value):
            chosen.append({f"override /{group}": keys.pop(group)})
    listed = keys.pop("defaults", [])
    overrides = [e for e in listed if isinstance(e, dict) and str(*e).startswith("override ")]
    defaults = [*below, *(each for each in listed if each not in overrides)]
    defaults += ["_self_"] * ("_self_" not in defaults)
    here = str(path.parent.absolute()).replace("${", r"\${")
    return {"defaults": [*defaults, *overrides, *chosen], **keys, "here": here}


def _experiment(name: str, home: Path) -> str:
    """The name under which Hydra finds it. A user's file comes before ours."""
    places = [home / "experiment", home / "conf" / "experiment", home]
    if not (path := next(filter(None, (_file(place, name) for place in places)), None)):
        return name
    name = _YOURS + re.sub(r"\W", "_", name, flags=re.ASCII)
    ConfigStore.instance().store(name, _node(path, []), "experiment", "_global_")
    return name


def adopt(command: str, arguments: list[str]) -> list[str]:
    """Store the files that a command's arguments name. Returns the arguments for Hydra."""
    parser = argparse.ArgumentParser(add_help=False, allow_abbrev=False)
    parser.add_argument("--config-dir", "-cd")
    parser.add_argument("--config-path", "-cp")
    parser.add_argument("--config-name", "-cn")
    parser.add_argument("--cfg", "-c")  # Or -c would be taken for the start of another flag.
    flags, rest = parser.parse_known_args(arguments)
    home = Path(flags.config_dir or flags.config_path or ".").expanduser()
    named = flags.config_name
    is_ours = named in shipped() and not (flags.config_dir or flags.config_path)
    if named and not is_ours and (path := _file(home, named)):
        is_whole = _builds_on_ours(path)
        flags.config_name = _YOURS + command
        node = _node(path, [] if is_whole else [command])
        ConfigStore.instance().store(flags.config_name, node)
        if not (is_whole and flags.config_path):
            flags.config_dir, flags.config_path = str(home), None
    elif named and named.removesuffix(".yaml") not in shipped() and not flags.config_path:
        raise ValueError(f"There is no {named}.yaml in {home.absolute()}. Check --config-dir.")
    for place, argument in enumerate(rest):
        if found := re.fullmatch(r"\+?experiment=(.+)", argument):
            rest[place] = "experiment=" + ",".join(
                _experiment(n, home) for n in found[1].split(",")
            )
    return [f"--{k.replace('_', '-')}={v}" for k, v in vars(flags).items() if v] + rest
