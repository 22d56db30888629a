"""What tells one job from another, under the names of its columns."""

import dataclasses
import functools
import json
from collections.abc import Mapping, Sequence
from typing import Any, ClassVar, Self

from slejax.modem.constellation import Modulation, modulation
from slejax.precoders.variants import Variant, method_of
from slejax.studies.options import StudyOptions

OF_CHANNEL, PARAMETER = "channel.", "precoders."
"""How the columns begin that hold the channel's options, and the precoders' parameters."""
EXTENT = ("blocks", "target_width", "max_blocks")
"""The settings that say how long a job runs."""
# The order of the columns. Any other option comes after these.
FIRST = ("mod", "K", "Mt", "R", "channel")
_THEN = (
    "seed",
    "blocks",
    "slots",
    "rescale",
    "csi_error",
    "precision",
    "target_width",
    "max_blocks",
)
_LAST = ("estimator", "path_loss_db", "transmitter", "pilots")


def _cell(value: object) -> object:
    """A value for each user becomes a text, such as ``0,3,6``."""
    return ",".join(f"{each:.12g}" for each in value) if isinstance(value, tuple) else value


@dataclasses.dataclass(frozen=True, eq=False, kw_only=True)
class Described:
    """A job, apart from how far it has come."""

    study: ClassVar[str]
    """The study's name in ``results.json``, and the stem of its figure."""

    options: StudyOptions
    """The options that run the whole job again, as plain data with nothing left unset."""
    channel: Mapping[str, Any]
    """The channel's name, and all else that identifies it."""
    precoders: Mapping[str, str]
    """Each precoder's name in the catalogue or its fingerprint, by its label."""
    parameters: Mapping[str, Any]
    """The precoders' own numbers, by columns such as ``precoders.mine.step``."""
    metrics: Mapping[str, str] = dataclasses.field(default_factory=dict)
    """Each metric's fingerprint, by its name."""
    weights: str | None
    """The fingerprints of the weights that the user gave to our networks."""
    levels: tuple[float, ...]
    seeds: tuple[int, ...]
    """Pooled jobs have several."""
    user: int | None = None
    """The user, where the results are one user's."""
    unscaled_gain: bool = False
    """Whether its receivers left out the factor ``√(1 − ε)``, as they did up to format 3."""

    @property
    def K(self) -> int:
        return int(self.options.K or 0)

    @functools.cached_property
    def mod(self) -> Modulation:
        return modulation(self.options.mod)

    @property
    def stored(self) -> bool:
        """Whether the channels come from a file or an array."""
        return "digest" in self.channel

    @property
    def plain_trajectory(self) -> int:
        """How many consecutive plain blocks make one independent draw."""
        return int(self.channel.get("trajectory", 1))

    @property
    def bits_a_slot(self) -> int:
        return self.mod.bits_per_symbol * (self.K if self.user is None else 1)

    @property
    def target_width(self) -> Any:
        return self.settings.get("target_width")

    @functools.cached_property
    def settings(self) -> dict[str, Any]:
        """All that decides the job's numbers, under the names of the columns and of ``select``."""
        given = {name: _cell(value) for name, value in self.options.values().items()}
        del given["training"]  # It is among the parameters of the networks that it concerns.
        given |= {
            "mod": self.mod.name,
            "Mt": self.options.Mt or self.K,
            "channel": self.channel["name"],
            "seed": "+".join(map(str, self.seeds)) if self.seeds[1:] else self.seeds[0],
            "weights": self.weights,
            self.options.level: list(self.levels),
            "precoders": [list(pair) for pair in self.precoders.items()],
        }
        given["metrics"] = [list(pair) for pair in self.metrics.items()]
        if self.options.scales_gain:
            given["receiver"] = "unscaled" if self.unscaled_gain else "scaled"
        if self.user is not None:  # The target was about all users together.
            given |= {"user": self.user, "target_width": None}
        first = {name: given[name] for name in (*FIRST, *_THEN, "weights") if name in given}
        first |= {OF_CHANNEL + k: v for k, v in self.channel.items() if k != "name"}
        first |= {name: given[name] for name in _LAST if name in given}
        return first | given | {"study": self.study, **self.parameters}

    def identity(self, *ignored: str) -> str:
        """A text that is equal for records of the same job. A channel file may have moved.

        The `ignored` are settings, ``levels``, ``parameters`` for all of the precoders' own, or
        ``code`` to know the precoders and metrics by their labels alone.
        """
        names = {"precoders": list(self.precoders), "metrics": list(self.metrics)}
        kept = self.settings | (names if "code" in ignored else {})
        dropped = {
            *ignored,
            "channel.path",
            "channel.saved_by",
            *(self.parameters if "parameters" in ignored else ()),
        }
        dropped.update([] if self.metrics else ["metrics"])
        dropped.update([self.options.level] if "levels" in ignored else [])
        return json.dumps({k: v for k, v in kept.items() if k not in dropped}, sort_keys=True)

    def parameters_of(self, name: str) -> dict[str, Any]:
        """The parameters of the precoder with that label, by their own names."""
        start = f"{PARAMETER}{name}."
        return {k.removeprefix(start): v for k, v in self.parameters.items() if k.startswith(start)}

    def columns_of(self, name: str) -> dict[str, Any]:
        """The same, by the columns of its method."""
        own = self.parameters_of(name).items()
        return {f"{PARAMETER}{method_of(name)}.{key}": value for key, value in own}

    def by_method(self, cells: Mapping[str, Any]) -> dict[str, Any]:
        """Settings or a row, with empty columns of their methods in place of the variants' own."""
        variants = [name for name in self.precoders if isinstance(name, Variant)]
        hidden = tuple(f"{PARAMETER}{name}." for name in variants)
        kept = {key: value for key, value in cells.items() if not key.startswith(hidden)}
        return kept | {column: None for name in variants for column in self.columns_of(name)}

    def relabelled(self, labels: Sequence[str]) -> Self:
        """The job with those labels for its precoders."""
        own = zip(labels, map(self.parameters_of, self.precoders), strict=True)
        return dataclasses.replace(
            self,
            precoders=dict(zip(labels, self.precoders.values(), strict=True)),
            parameters={f"{PARAMETER}{name}.{k}": v for name, its in own for k, v in its.items()},
        )
