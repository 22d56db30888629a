"""Everything that decides a job's numbers, as plain data that can be stored and compared."""

import dataclasses
from collections.abc import Mapping
from typing import Any, NamedTuple

from slejax.constellation import modulation

_OPTION, PARAMETER = "channel.", "precoders."
STRATA = 8
"""The blocks in a stratified draw."""


def for_users(stored: float | str) -> list[float]:
    """The numbers of a setting that is one for all users, or a text with one for each."""
    return [float(each) for each in str(stored).split(",")]


class Listed(NamedTuple):
    """A precoder, as results know it."""

    name: str
    code: str
    """The library's name for it, or the fingerprint of a user's function."""
    signed: bool
    """Whether its margin can be negative by design."""


@dataclasses.dataclass(frozen=True)
class Settings:
    """A job's keys, with nothing left unset that the job has decided."""

    mod: str
    K: int
    Mt: int
    R: int
    channel: str
    seed: int | str
    """Of pooled jobs, a text such as ``"0+1"``."""
    blocks: int
    slots: int
    rescale: str
    csi_error: float
    precision: str
    target_width: float | None
    max_blocks: int | None
    weights: str | None
    """The fingerprints of the weights that the user gave."""
    options: Mapping[str, Any]
    """The channel's."""
    snr: tuple[float, ...]
    precoders: tuple[Listed, ...]
    # A key that stored results may lack has the default which they were computed with.
    estimator: str = "count"
    path_loss_db: float | str = 0.0
    """One for each user is a text such as ``"0,3,6"``."""
    transmitter: str = "ideal"
    study: str = "ber"
    """What is measured. In a study of ``"power"``, the levels in `snr` are targets."""
    user: int | None = None
    """Set where the results are one user's."""
    target_offset_db: float | str = 0.0
    """In a study of power, what each user's target is above the level. Written as the loss is."""
    parameters: Mapping[str, Any] = dataclasses.field(default_factory=dict)
    """The precoders' own, by keys such as ``precoders.mine.step``."""
    origin: Mapping[str, Any] = dataclasses.field(default_factory=dict, compare=False, repr=False)
    """The keys that would run the job again, as far as it recorded them. They decide nothing."""

    def parameters_of(self, name: str) -> dict[str, Any]:
        """Those of one precoder."""
        return {k: v for k, v in self.parameters.items() if k.startswith(f"{PARAMETER}{name}.")}

    @property
    def losses(self) -> list[float]:
        return for_users(self.path_loss_db)

    @property
    def offsets(self) -> list[float]:
        return for_users(self.target_offset_db)

    @property
    def unequal_users(self) -> bool:
        """Whether each user has a path loss, and so gets results of their own."""
        return isinstance(self.path_loss_db, str) and self.user is None

    @property
    def weighted(self) -> bool:
        return self.estimator == "importance"

    @property
    def stratified(self) -> bool:
        return self.estimator == "stratified"

    @property
    def stored(self) -> bool:
        """Whether the channels come from a file or an array."""
        return "digest" in self.options

    @property
    def plain_trajectory(self) -> int:
        """How many consecutive plain blocks make one independent draw."""
        return int(self.options.get("trajectory", 1))

    @property
    def trajectory(self) -> int:
        """The same for the estimator's blocks. Some studies draw each of a model's afresh."""
        if self.stratified:
            return STRATA
        afresh = self.weighted or self.study == "rate"
        return 1 if afresh and not self.stored else self.plain_trajectory

    @property
    def most_blocks(self) -> int:
        """Where the job ends at the latest."""
        return self.max_blocks or self.blocks

    @property
    def bits_per_symbol(self) -> int:
        return modulation(self.mod).bits_per_symbol

    @property
    def symbols_a_block(self) -> int:
        return self.slots * (self.K if self.user is None else 1)

    @property
    def bits_a_block(self) -> int:
        return self.symbols_a_block * self.bits_per_symbol

    def flat(self) -> dict[str, Any]:
        """As in ``results.json``, with the channel's options as ``channel.paths`` and so on."""
        flat: dict[str, Any] = {}
        for key, value in vars(self).items():
            if key == "origin" or (key, value) in (("study", "ber"), ("user", None)):
                continue
            if key == "target_offset_db" and self.study != "power":
                continue
            if key == "options":
                flat |= {_OPTION + name: option for name, option in value.items()}
            elif key == "parameters":
                flat |= value
            else:
                flat[key] = value
        return flat | {"snr": list(self.snr), "precoders": [p._asdict() for p in self.precoders]}

    @classmethod
    def from_flat(cls, flat: Mapping[str, Any]) -> "Settings":
        """The inverse of :meth:`flat`."""
        values = {k: v for k, v in flat.items() if not k.startswith((_OPTION, PARAMETER))}
        values["options"] = {
            k.removeprefix(_OPTION): flat[k] for k in flat if k.startswith(_OPTION)
        }
        values["parameters"] = {k: flat[k] for k in flat if k.startswith(PARAMETER)}
        values["snr"] = tuple(flat["snr"])
        values["precoders"] = tuple(Listed(**each) for each in flat["precoders"])
        return cls(**values)
