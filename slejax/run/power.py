"""The study of the least power. It is a simulation whose levels are targets and not SNRs."""

import dataclasses
import itertools
import os
import warnings
from typing import Any

from slejax._util import checks
from slejax._util.keys import key, takes, whole
from slejax.channels.sources import Reader
from slejax.constellation import Modulation
from slejax.link.job import Job
from slejax.link.settings import Settings
from slejax.precoders.beamformer import MAX_TARGET_DB
from slejax.results.results import Results
from slejax.run.decibels import as_list, check_users, parse_for_users, parse_levels
from slejax.run.keys import MAX_BLOCK_ENTRIES, MAX_BLOCKS, SimulationKeys, StudyKeys
from slejax.run.simulate import run_alone

_BLOCKS = 2000
_same = SimulationKeys.same


def _targets(name: str, value: object) -> str | tuple[float, ...]:
    """A range stays a text, since nobody can mean it as a target for each user."""
    levels = parse_levels(name, value)
    return value if isinstance(value, str) and ":" in value else levels


def _object_to_a_target_each(targets: tuple[float, ...]) -> None:
    """For K targets, which :func:`min_power` would take as one for each user."""
    text = (
        f"target_db={as_list(targets)} are points of a curve, each for all users. For a target "
        f"for each user, write target_db=0 and target_offset_db={as_list(targets)}."
    )
    if len(set(targets)) < len(targets):
        raise ValueError(text)
    warnings.warn(f"{text} To silence this, write start:step:stop.", stacklevel=2)


@dataclasses.dataclass(frozen=True, eq=False, kw_only=True)
class PowerKeys(StudyKeys):
    """What :func:`simulate_power` and its command take."""

    K: int | None = _same("K")
    Mt: int | None = _same("Mt")
    mod: str | Modulation = _same("mod")
    R: int = _same("R")
    target_db: Any = key(
        "0:5:20",
        "The points of the curve, each a target in dB for all users: a number, a list or "
        "start:step:stop.",
        _targets,
    )
    target_offset_db: Any = key(
        0.0, "One for each user, whose target is then target_db plus this.", parse_for_users
    )
    precoders: Any = key(
        ("zf", "sinr_beamformer", "sle_cf", "ci_opt"), SimulationKeys.helps()["precoders"]
    )
    channel: Any = _same("channel")
    path_loss_db: Any = key(0.0, "A number, or one for each user.", parse_for_users)
    blocks: int | None = key(
        None, f"Unset: all of a stored channel, else {_BLOCKS}.", whole(high=MAX_BLOCKS)
    )
    slots: int = key(64, "In each block.", whole(high=MAX_BLOCK_ENTRIES))
    seed: int = _same("seed")
    precision: str | None = _same("precision")
    weights: Any = _same("weights")
    out: str | os.PathLike[str] | None = _same("out")
    progress: bool = _same("progress")

    def job(self, read: Reader | None = None, begun: Settings | None = None) -> Job:
        values = {
            name: value for name, value in vars(self).items() if not name.startswith("target_")
        }
        keys = SimulationKeys(**values, snr=self.target_db, estimator="count")
        job = keys.job(read, begun, "power")
        blocks = self.blocks or job.source.available or _BLOCKS
        settings = dataclasses.replace(
            job.settings, blocks=blocks, target_offset_db=self.target_offset_db
        )
        check_users("target_offset_db", self.target_offset_db, settings.K)
        for level, offset in itertools.product(settings.snr, settings.offsets):
            checks.within("target_db", level + offset, -MAX_TARGET_DB, MAX_TARGET_DB)
        is_list = not isinstance(self.target_db, str)
        if is_list and 1 < len(self.target_db) == settings.K and not self.target_offset_db:
            _object_to_a_target_each(self.target_db)
        return dataclasses.replace(job, settings=settings)


@takes(PowerKeys)
def simulate_power(keys: PowerKeys) -> Results:
    """The least transmit power, over the noise power, with which each method meets the targets.

    The result is the mean over the blocks of each block's mean power in dB, with its interval, and
    the share of the draws that are feasible. Without `out`, no results are written.
    """
    return run_alone(keys, keys.out, keys.progress)
