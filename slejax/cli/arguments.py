"""From a command line to the options of each job that it asks for."""

import argparse
import copy
import datetime
import functools
import inspect
import itertools
import json
from collections.abc import Sequence
from pathlib import Path
from typing import Any, NamedTuple

from omegaconf import DictConfig, OmegaConf

from slejax._util import checks
from slejax._util.options import Options, paragraph
from slejax._util.targets import replaced
from slejax.channels.parsing import CHANNELS
from slejax.cli import files, overrides
from slejax.cli.overrides import Override
from slejax.results import config as stored
from slejax.studies.options import StudyOptions

_OUT = "The folder for the results. Unset: a new, dated one in outputs/."


class Request(NamedTuple):
    """What a command line asks for."""

    jobs: list[dict[str, Any]]
    """Each job's options as plain data, without `out`."""
    out: Path
    multirun: bool
    shuffled: bool
    hydra: DictConfig
    """Hydra's own configuration, which holds the launcher's."""


def _entries(kind: type[Options], prefix: str = "") -> list[str]:
    def text(value: object) -> str:
        if isinstance(value, tuple):
            return f"[{','.join(map(str, value))}]"
        return value if isinstance(value, str) else json.dumps(value)

    own = {name: value for name, value in kind.defaults().items() if name != "out"}
    return [paragraph(f"{prefix}{k}={text(v)}", kind.helps()[k], 2) for k, v in own.items()]


def _parser(command: str, kind: type[Options]) -> argparse.ArgumentParser:
    lines = ["keys, with their defaults:", *_entries(kind), paragraph("out", _OUT, 2)]
    for name, options in CHANNELS.items() if "channel" in kind.defaults() else ():
        if options.defaults():
            lines += ["", f"With channel={name}:", *_entries(options, "channel.")]
    if issubclass(kind, StudyOptions):
        lines += ["", f"With -m, launcher= may be {', '.join(files.shipped('launcher'))}."]
        lines.append(f"experiment= may be {', '.join(files.shipped('experiment'))}, or your file.")
    parser = argparse.ArgumentParser(
        f"slejax-{command}",
        description=inspect.getdoc(kind),
        epilog="\n".join(lines),
        formatter_class=argparse.RawDescriptionHelpFormatter,
        allow_abbrev=False,
    )
    parser.add_argument("overrides", nargs="*", metavar="key=value")
    parser.add_argument("-m", "--multirun", action="store_true", help="a job for each combination")
    parser.add_argument("-cd", "--config-dir", "-cp", "--config-path", default=".", metavar="DIR")
    parser.add_argument("-cn", "--config-name", metavar="NAME", help="your YAML file in that DIR")
    parser.add_argument("-c", "--cfg", choices=["job"], help="show the configuration, and stop")
    return parser


def _values(config: DictConfig, kind: type[Options]) -> dict[str, Any]:
    """A job's keys as plain data."""

    def present(key: str, value: object) -> object:
        if value == stored.MISSING:
            raise ValueError(
                f"{key} holds {stored.MISSING} in place of something that the file could not name. "
                "Its first lines say what. Fill that in, or set the key as key=value."
            )
        return value

    values = {}
    for key in (str(key) for key in config if key not in ("hydra", *stored.OWN_KEYS)):
        if key not in (known := [*kind.defaults(), "out"]):
            raise checks.unknown("key", key, known)
        own = stored.MISSING if OmegaConf.is_missing(config, key) else config[key]
        own = OmegaConf.to_container(own, resolve=True) if OmegaConf.is_config(own) else own
        values[key] = replaced(own, functools.partial(present, key))
    return values


def read(command: str, kind: type[Options], arguments: Sequence[str] | None) -> Request:
    """Compose the configuration of every job. `arguments` are the process's own unless given."""
    flags = _parser(command, kind).parse_intermixed_args(arguments)
    defaults: dict[str, Any] = {**kind.defaults(), "out": None}
    if "precoders" in defaults:  # A file may put a list or a dictionary in place of a text.
        defaults["precoders"] = ", ".join(defaults["precoders"])

    @functools.cache
    def composed(chosen: tuple[tuple[str, Any], ...]) -> DictConfig:
        return files.composed(
            command, defaults, Path(flags.config_dir).expanduser(), flags.config_name, dict(chosen)
        )

    def configured(given: Sequence[Override], values: Sequence[Any]) -> DictConfig:
        pairs = list(zip(given, values, strict=True))
        groups = {
            o.key: v
            for o, v in pairs
            if (o.key in files.GROUPS or "/" in o.key) and isinstance(v, str | None)
        }
        config = copy.deepcopy(composed(tuple(groups.items())))
        for override, value in pairs:
            if override.key not in groups:
                overrides.apply(config, override, value)
        return config

    typed = [overrides.parse(each, flags.multirun) for each in flags.overrides]
    first = configured(typed, [each.values[0] for each in typed])
    if flags.cfg:
        print(
            OmegaConf.to_yaml(OmegaConf.masked_copy(first, [str(k) for k in first if k != "hydra"]))
        )
        raise SystemExit
    params = first.hydra.sweeper.get("params") or {}
    in_files = [overrides.parse(f"{key}={value}", True) for key, value in params.items()]
    multirun = flags.multirun or getattr(first.hydra.mode, "name", None) == "MULTIRUN"
    given = list({each.key: each for each in [*in_files * multirun, *typed]}.values())
    if multirun and not issubclass(kind, StudyOptions):
        raise ValueError(f"Only sweep, power and rate take -m. Run {command} once for each value.")
    for each in (each for each in given if each.values[1:] and not multirun):
        listed = ",".join(map(str, each.values))
        hint = " or add -m to run a job for each" * issubclass(kind, StudyOptions)
        raise ValueError(
            f"{each.key} has several values. For a list, write '{each.key}=[{listed}]'{hint}."
        )
    checks.few_jobs(each.values for each in given)
    jobs = []
    for values in itertools.product(*(each.values for each in given)):
        if ((config := configured(given, values)).hydra.sweeper.get("params") or {}) != params:
            raise ValueError("An experiment that is a sweep itself must be run alone.")
        jobs.append(_values(config, kind))
    out, *others = {job.pop("out", None) for job in jobs}
    if others or out == "":
        raise ValueError("out must name one folder.")
    out = f"outputs/{datetime.datetime.now():%Y-%m-%d_%H-%M-%S_%f}" if out is None else out
    return Request(
        jobs,
        Path(str(out)).expanduser(),
        multirun,
        any(each.shuffled for each in given),
        first.hydra,
    )
