"""The `channel` option: a name, a dictionary of a name and options, a function or an array."""

import os
from collections.abc import Mapping
from typing import Any

from slejax._util import checks, targets
from slejax._util.options import Options
from slejax.channels.channel import Channel
from slejax.channels.models import Geometric, Rayleigh, Rician
from slejax.channels.rows import OfFunction
from slejax.channels.stored import ArrayOptions, FileOptions, Files, Stored

_DEFAULT_USERS = 8

CHANNELS: dict[str, type[Options]] = {
    "geometric": Geometric,
    "rayleigh": Rayleigh,
    "rician": Rician,
    "file": FileOptions,
}
"""The channels that a command can name, with their options."""


def parse_channel(
    value: Any,
    K: int | None,
    Mt: int | None,
    files: Files | None = None,
    most: int | None = None,
    begun: Mapping[str, Any] | None = None,
) -> tuple[Channel, int, int]:
    """The channel, with its K and Mt. The last three arguments are for :class:`Stored`."""
    if isinstance(value, str) and targets.is_path(value):
        value = {targets.TARGET: value}
    if targets.is_target(value):
        if os.path.isfile(path := str(value[targets.TARGET])):
            raise ValueError(f"{path} is a file. Write channel=file channel.path={path}.")
        value = targets.built("channel", value)
    if not (isinstance(value, Channel) or callable(value)):
        if not isinstance(value, Mapping):
            value = {"name": value} if isinstance(value, str) else {"name": "array", "data": value}
        given = dict(value)
        kinds: dict[str, type[Options]] = {**CHANNELS, "array": ArrayOptions}
        name = checks.choice("channel", given.pop("name", None), kinds)
        value = kinds[name].of(given, f"{name} channel option")
    sizes = K or _DEFAULT_USERS, Mt or K or _DEFAULT_USERS
    if callable(value):
        value = value.sized(*sizes) if isinstance(value, Rician) else OfFunction(value, *sizes)
    if isinstance(value, Channel):
        return value, *sizes
    stored = Stored(value, (K, Mt), {} if files is None else files, most, begun)
    return stored, stored.H.shape[1], stored.H.shape[2]
