"""A job as ``results.json`` holds it, in this format and in every earlier one."""

import contextlib
import itertools
import re
from pathlib import Path
from typing import Any

import numpy as np

from slejax._util.targets import Unnamed, replaced
from slejax.channels.stored import as_option
from slejax.net.weights import NetParams, load_net
from slejax.precoders.catalogue import CATALOGUE
from slejax.precoders.variants import Variant
from slejax.results.config import kept_in
from slejax.sampling.search.findings import Findings
from slejax.sampling.tally import Tally
from slejax.studies.record import Record
from slejax.studies.registry import STUDIES
from slejax.studies.settings import OF_CHANNEL, PARAMETER

FORMAT_VERSION = 4
_FILE, _UNNAMED = "_weights_file_", "_unnamed_"

Job = dict[str, Any]


def dumped(record: Record, folder: Path) -> Job:
    """The record as plain data. Weights that a user gave become files in `folder`."""

    def plain(value: object) -> object:
        if isinstance(value, NetParams):
            return {_FILE: kept_in(folder, value)}
        return {_UNNAMED: value.reason} if isinstance(value, Unnamed) else value

    variants = (name for name in record.precoders if isinstance(name, Variant))
    tallies = {"tally": record.tally, "plain": record.plain, "users": record.tally.users}
    tallies["plain_users"] = record.plain and record.plain.users
    return {
        "settings": record.settings,
        "keys": replaced(record.options.values(), plain),
        "versions": record.versions,
        "finished": record.finished,
        "trained": record.trained,
        "findings": record.findings and record.findings.to_lists(),
        "doubts": None if record.inherited is None else record.inherited.tolist(),
        "means": [each.to_lists("total") for each in record.means],
        "variants": [[own.method, own.numbers] for own in variants],
        **{name: own.to_lists(record.value) for name, own in tallies.items() if own},
    }


def _channel(settings: dict[str, Any]) -> dict[str, Any]:
    own = {k.removeprefix(OF_CHANNEL): v for k, v in settings.items() if k.startswith(OF_CHANNEL)}
    return {"name": settings["channel"], **own}


def _migrated(job: Job, version: int) -> Job:
    """The job of an earlier format in this one. Those had one set of settings for all studies."""
    old, tally = {"study": "ber", "estimator": "count", **job["settings"]}, job["tally"]
    kind = STUDIES[old["study"]]
    if version == 1:  # It has only plain blocks, and no groups.
        tally |= {"weight": tally["blocks"], "group_e": None, "group_n": None}
    if kind.record.value not in tally:  # Version 2 gave every sum the name that errors have.
        tally[kind.record.value] = tally.pop("bit_errors")
        del tally["symbol_errors"], tally["nonpositive"], tally["margin"]
    # What a user's precoder sent on a probe can be compared only between blocks of one length.
    probed = rf"\1{min(old['slots'], 32)}:"
    codes = {
        p["name"]: re.sub(r"\b(b|sent):?(?=\w{16}\b)", probed, p["code"]) for p in old["precoders"]
    }
    settings = old | {kind.level: old["snr"], "precoders": list(codes.items())}
    settings["receiver"] = "unscaled"
    unknown, channel = Unnamed("the slejax that ran it did not record where it is"), _channel(old)
    keys = {name: value for name, value in settings.items() if name in kind.defaults()} | {
        "Mt": None if old["Mt"] == old["K"] and "digest" not in channel else old["Mt"],
        "seed": int(str(old["seed"]).partition("+")[0]),
        "channel": as_option(channel) if "digest" in channel else channel,
        "precoders": {name: code if code in CATALOGUE else unknown for name, code in codes.items()},
        "weights": old["weights"] and unknown,
    }
    return job | {"settings": settings, "keys": keys | job.get("keys", {})}


def loaded(job: Job, version: int, folder: Path) -> Record:
    """The inverse of :func:`dumped`, for any version. It imports nothing that the job names."""

    def restored(value: object) -> object:
        if isinstance(value, dict) and _FILE in value:
            with contextlib.suppress(ValueError, OSError):
                return load_net(folder / Path(value[_FILE]).name)
            return Unnamed(f"its file {value[_FILE]} was lost")
        return Unnamed(value[_UNNAMED]) if isinstance(value, dict) and _UNNAMED in value else value

    job = _migrated(job, version) if version < FORMAT_VERSION else job
    settings = job["settings"]
    kind = STUDIES[settings["study"]]
    value, plain = kind.record.value, job.get("plain")
    variants = {str(own): own for own in itertools.starmap(Variant, job.get("variants", ()))}
    return kind.record(
        options=kind(**replaced(job["keys"], restored)),
        channel=_channel(settings),
        precoders={variants.get(name, name): code for name, code in settings["precoders"]},
        metrics=dict(settings.get("metrics", ())),
        means=tuple(Tally.from_lists(each, "total") for each in job.get("means", ())),
        parameters={k: v for k, v in settings.items() if k.startswith(PARAMETER)},
        weights=settings["weights"],
        levels=tuple(settings[kind.level]),
        seeds=tuple(map(int, str(settings["seed"]).split("+"))),
        user=settings.get("user"),
        unscaled_gain=settings.get("receiver") == "unscaled",
        trained=job.get("trained"),
        versions=job["versions"],
        finished=job["finished"],
        findings=Findings.from_lists(job["findings"]) if job.get("findings") else None,
        inherited=np.array(job["doubts"], int) if job.get("doubts") else None,
        tally=Tally.from_lists(job["tally"], value, job.get("users")),
        plain=plain and Tally.from_lists(plain, value, job.get("plain_users")),
    )
