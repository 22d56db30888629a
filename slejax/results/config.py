"""A folder's ``config.yaml``, with which a command runs it again."""

import itertools
import json
import math
import re
import textwrap
import warnings
from collections.abc import Iterator, Sequence
from pathlib import Path
from typing import Any

from slejax._util import folders
from slejax._util.targets import Unnamed, is_target, replaced
from slejax.channels.parsing import CHANNELS
from slejax.net.weights import NetParams, fingerprint, save_net
from slejax.studies.record import Record

FORMAT_VERSION = 1
FILE, _BESIDE_ANOTHER = "config.yaml", "slejax_config.yaml"
OWN_KEYS = ("format_version", "here", "job", "jobs")
"""The file's keys that are no options. The command sets `here` to the file's folder."""
MISSING = "???"
_FIRST_LINE = "# Written by slejax. To run this again, from where its modules can be imported:"
_KINDS = {("channel", "name"), ("channel",)}  # Each has keys of its own.
_Keys = dict[str, Any]
_Place = tuple[str, ...]


def _path(folder: Path) -> Path:
    """A user's own file of that name is left alone."""
    path = folder / FILE
    is_ours = not path.exists() or path.read_bytes().startswith(_FIRST_LINE.encode())
    return path if is_ours else folder / _BESIDE_ANOTHER


def is_written(folder: Path) -> bool:
    """Whether the folder has our file."""
    return _path(folder).exists()


def remove(folder: Path) -> None:
    """Delete our file."""
    _path(folder).unlink(missing_ok=True)


def kept_in(folder: Path, params: NetParams) -> str:
    """The name of the file in `folder` that holds weights which a user gave."""
    path = folder / f"given-{fingerprint(params)}.weights.npz"
    if not path.exists():
        save_net(path, params)
    return path.name


def escaped(text: str) -> str:
    """A text in which Hydra will not look up what follows a ``${``."""
    return re.sub(r"(\\*)\$\{", r"\1\1\\${", text)


def _leaves(keys: _Keys, above: _Place = ()) -> Iterator[tuple[_Place, Any]]:
    for key, value in keys.items():
        if isinstance(value, dict):
            yield from _leaves(value, (*above, key))
        else:
            yield (*above, key), value


def _as_sweep(jobs: Sequence[_Keys]) -> dict[str, str] | None:
    """Hydra's sweep of every combination, if the jobs are one and its grammar can say so."""
    flat = [dict(_leaves(job)) for job in jobs]
    if any(list(each) != list(flat[0]) for each in flat):
        return None
    columns = {at: [json.dumps(each[at], separators=(",", ":")) for each in flat] for at in flat[0]}
    swept = {at: column for at, column in columns.items() if len(set(column)) > 1}
    is_product = math.prod(len(set(column)) for column in swept.values()) == len(jobs)
    texts = re.findall(r'"(.*?)"', "".join(itertools.chain(*swept.values())))
    are_words = all(re.fullmatch(r"[\w./-]+", text, re.ASCII) for text in texts)
    are_names = all(key.isascii() and key.isidentifier() for at in swept for key in at)
    if not (is_product and are_words and are_names) or swept.keys() & _KINDS:
        return None
    slowest_first = sorted(swept, key=lambda at: len(list(itertools.groupby(swept[at]))))
    return {".".join(at): ",".join(dict.fromkeys(swept[at])) for at in slowest_first}


def _tidied(keys: _Keys, swept: Sequence[str] = ()) -> _Keys:
    """The keys without the channel's defaults, and with our precoders as a list of names."""
    keys = dict(keys)
    if (
        isinstance(channel := keys.get("channel"), dict)
        and channel.get("name") in CHANNELS
        and not is_target(channel)
    ):
        usual = CHANNELS[channel["name"]].defaults().items()
        keys["channel"] = {
            k: v for k, v in channel.items() if (k, v) not in usual or f"channel.{k}" in swept
        }
    if isinstance(named := keys.get("precoders"), dict) and list(named) == list(named.values()):
        keys["precoders"] = list(named)
    return keys


def _joined(jobs: Sequence[_Keys]) -> _Keys:
    """One configuration for all the jobs."""
    if len(jobs) == 1:
        return _tidied(jobs[0])
    if swept := _as_sweep(jobs):
        keys = _tidied(jobs[0], list(swept))
    else:
        named = {f"job{number}": _tidied(job) for number, job in enumerate(jobs)}
        varied = [k for k in jobs[0] if len({json.dumps(job[k]) for job in named.values()}) > 1]
        keys = named["job0"] | {key: f"${{jobs.${{job}}.{key}}}" for key in varied}
        keys["jobs"] = {name: {key: job[key] for key in varied} for name, job in named.items()}
        keys["job"], swept = "job0", {"job": ",".join(named)}
    return keys | {"hydra": {"mode": "MULTIRUN", "sweeper": {"params": swept}}}


def _as_yaml(keys: _Keys) -> str:
    import yaml

    class Dumper(yaml.SafeDumper):
        def ignore_aliases(self, data: object) -> bool:
            return True

        def text(self, value: str) -> Any:  # Hydra reads 1e3 as a number, which PyYAML does not.
            style = "'" if re.fullmatch(r"[-+.\d_]+[eE][-+]?\d+", value) else None
            return self.represent_scalar("tag:yaml.org,2002:str", value, style)

        def sequence(self, value: list[Any]) -> Any:
            in_one_line = not any(isinstance(each, dict) for each in value)
            return self.represent_sequence("tag:yaml.org,2002:seq", value, in_one_line)

    Dumper.add_representer(str, Dumper.text)
    Dumper.add_representer(list, Dumper.sequence)
    return str(yaml.dump(keys, Dumper=Dumper, sort_keys=False, allow_unicode=True, width=100))


def write(folder: Path, command: str, jobs: Sequence[_Keys], notes: Sequence[str] = ()) -> None:
    """Write the file that makes that command run those jobs."""

    def plain(value: object) -> object:
        if isinstance(value, NetParams):
            return f"${{here}}/{kept_in(folder, value)}"
        if isinstance(value, str):
            return escaped(value)
        return MISSING if isinstance(value, Unnamed) else value

    unnamed = [
        f"{'.'.join(at)} could not be named: {value.reason}. Write it in place of {MISSING}."
        for job in jobs
        for at, own in _leaves(job)
        for value in (own if isinstance(own, list) else [own])
        if isinstance(value, Unnamed)
    ]
    if (path := _path(folder)).name != FILE and not path.exists():
        warnings.warn(f"{folder} has a {FILE} of yours, so ours is {path.name}.", stacklevel=2)
    head = [_FIRST_LINE, f"#   slejax-{command} --config-dir THIS_FOLDER --config-name {path.stem}"]
    for note in dict.fromkeys([*unnamed, *notes]):
        head += textwrap.wrap(ascii(note)[1:-1], 100, initial_indent="# ", subsequent_indent="#   ")
    distinct = {json.dumps(own): own for own in (replaced(job, plain) for job in jobs)}
    text = _as_yaml({**_joined(list(distinct.values())), "format_version": FORMAT_VERSION})
    with folders.replacing(path) as temporary:
        temporary.write_text("\n".join([*head, text]), "utf-8")


def write_jobs(folder: Path, records: Sequence[Record]) -> None:
    """Write the file for the simulations that some results came from."""
    alike, notes = [record for record in records if record.study == records[0].study], []
    if len(alike) < len(records):
        notes.append(f"A command runs one study, so this has only the jobs of {alike[0].study}.")
    if any(record.seeds[1:] for record in alike):
        notes.append("The seeds were pooled afterwards, as slejax-merge does with pool=true.")
    jobs = [each.options.values() | {"seed": seed} for each in alike for seed in each.seeds]
    write(folder, alike[0].options.command, jobs, notes)
