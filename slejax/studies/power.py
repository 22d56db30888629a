"""The study of the least power that meets each target: its measure, its rows and its options."""

import dataclasses
import functools
import itertools
import math
import warnings
from collections.abc import Iterator
from typing import Any, Self

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array

from slejax._util import checks, programs
from slejax._util.decibels import as_list, check_users, parse_for_users, parse_levels
from slejax._util.options import option
from slejax.core.factoring import matmul
from slejax.core.precoder import Precoder
from slejax.core.signal import Signal
from slejax.core.status import Status
from slejax.link.averaging import Sent
from slejax.link.blocks import Blocks, draw
from slejax.link.link import Link
from slejax.link.measure import Measure, Sample
from slejax.modem.constellation import Modulation
from slejax.precoders.beamformer import MAX_TARGET_DB
from slejax.precoders.min_power import check_fixed_power, just_enough
from slejax.sampling.interval import mean_interval
from slejax.sampling.search.findings import NOTHING, Findings
from slejax.studies.axis import Axis, Rows
from slejax.studies.caveats import FEW_DRAWS, Caveat
from slejax.studies.options import StudyOptions
from slejax.studies.record import Record, Row

_BLOCKS = 2000


@programs.jit()
def _scaled(H: Array, decibels: Array) -> Array:
    """The channels with each user's row stronger by its `decibels`."""
    return H * 10 ** (decibels[None, :, None] / 20)


@programs.jit(static=2)
def _least(mod: Modulation, block_level: bool, drawn: Blocks, signal: Signal) -> tuple[Array, ...]:
    """The x that just meets a target of 0 dB, which slots do meet it, and their statuses."""
    scale = jax.vmap(functools.partial(just_enough, mod, block_level))
    x, _, _, status = scale(drawn.H, drawn.s, signal)[0]
    return x, status <= Status.SINGULAR, status


@programs.jit(static=2)
def _of_precoder(
    mod: Modulation, block_level: bool, drawn: Blocks, signal: Signal, targets: Array
) -> Sample:
    x, met, status = _least(mod, block_level, drawn, signal)
    at_0_db = jnp.where(met.any(1), (jnp.abs(x) ** 2).sum((1, 2)) / met.sum(1), 1)
    share, flagged = met.mean(1, float, keepdims=True), (met & (status != Status.OK)).sum(1)
    power_db = 10 * jnp.log10(at_0_db)[:, None] + targets[None]
    return Sample(share * power_db, share, {"flagged": flagged})


@programs.jit()
def _of_beamformer(power: Array, status: Array, slots: int) -> Sample:
    met, flagged = jnp.isfinite(power.T), (status.T == Status.INACCURATE) * slots
    return Sample(
        10 * jnp.log10(jnp.where(met, power.T, 1)), met.astype(float), {"flagged": flagged}
    )


class LeastPower(Measure[Blocks]):
    """A block's weight is the share of its slots whose targets are met.

    Its value is that weight times the mean power of those slots, in dB.
    """

    def __init__(self, link: Link, target_db: tuple[float, ...], offset_db: Any) -> None:
        super().__init__(link)
        self._targets, self._offsets = np.array(target_db), np.zeros(link.K) + offset_db

    def draw(self, first: int, count: int) -> Blocks:
        """Blocks whose channels give every user the same target, as ``min_power`` has them."""
        drawn = draw(self.link, first, count)
        H = _scaled(drawn.H, -self._offsets) if self._offsets.any() else drawn.H
        return drawn._replace(H=H, estimate=H)

    def sample(
        self, precoder: Precoder, drawn: Blocks, signal: Signal, sigma: np.ndarray
    ) -> Sample:
        """A precoder's power is proportional to the target, so one design serves them all."""
        return _of_precoder(self.link.mod, precoder.block_level, drawn, signal, self._targets)

    def sample_reference(self, precoder: Precoder, drawn: Blocks) -> Sample:
        """The beamformer's power is already the mean over the symbols."""
        _, power, status = self._beamformers(precoder, drawn)
        return _of_beamformer(power, status, self.link.slots)

    def _true(self, drawn: Blocks) -> Array:
        return _scaled(drawn.H, self._offsets) if self._offsets.any() else drawn.H

    def _beamformers(self, precoder: Precoder, drawn: Blocks) -> Any:
        return precoder.function(self._true(drawn), self._targets[:, None, None] + self._offsets)

    def sent(self, precoder: Precoder, drawn: Blocks, signal: Signal, sigma: np.ndarray) -> Sent:
        """The noise has unit power. A block counts if all its slots meet their targets."""
        x, met = _least(self.link.mod, precoder.block_level, drawn, signal)[:2]
        noise_var, scale = np.ones_like(self._targets), 10 ** (self._targets / 20)
        return Sent(self._true(drawn), x, noise_var, scale, met.all(1))

    def sent_by_reference(self, precoder: Precoder, drawn: Blocks) -> list[Sent]:
        H, (beams, powers, _) = self._true(drawn), self._beamformers(precoder, drawn)
        return [
            Sent(H, matmul(drawn.s, W.mT), np.ones(1), counted=jnp.isfinite(power))
            for W, power in zip(beams, powers, strict=True)
        ]


def _limits(values: list[np.ndarray], _: list[Rows]) -> tuple[float, float]:
    y = np.concatenate(values)
    return (0, 1) if np.isnan(y).all() else (np.nanmin(y) - 2, np.nanmax(y) + 2)


def _percent(row: Row) -> str:
    """The feasible share, rounded down so that one infeasible draw among many still shows."""
    return f" ({math.floor(1000 * row['feasible']) / 10:g}%)" if row["feasible"] < 1 else ""


class Powers(Record):
    """The mean transmit power that meets each target."""

    study, value, level_column, heading = "power", "power_db", "target_db", "Power (dB) at target"
    columns = (
        *("power_db", "power_low", "power_high", "feasible"),
        *("blocks", "flagged_slots", "state", "draws"),
    )
    flagged = "singular or inaccurate. Their power is counted"
    table_notes = (
        "Mean transmit power in dB",
        "Rests on few draws, or on the feasible share in brackets",
    )

    def find_caveats(self) -> np.ndarray:
        """A mean that leaves out the hardest draws flatters a method, so it is doubtful."""
        t, found = self.tally.closed(), super().find_caveats()
        found[t.weight < t.blocks] |= Caveat.INFEASIBLE
        found[t.weight**2 < (FEW_DRAWS - 0.5) * t.sum_nn] |= Caveat.FEW_DRAWS
        return found

    def measurements(self) -> Iterator[Row]:
        t, state = self.tally.closed(), self.state(Caveat(0))
        estimate = mean_interval(t)
        for at in np.ndindex(t.blocks.shape):
            power = (None if math.isnan(each[at]) else float(each[at]) for each in estimate)
            counts = t.weight[at] / t.done, t.done, round(float(t.others["flagged"][at]))
            yield dict(zip(self.columns, (*power, *counts, state, t.draws[at]), strict=True))

    def cell(self, row: Row) -> str:
        cell = "-" if row["power_db"] is None else f"{round(row['power_db'], 1) + 0.0:.1f}"
        if row["power_high"] is not None:
            cell += f"±{row['power_high'] - row['power_db']:.1f}"
        return cell + _percent(row)

    def axes(self) -> dict[str, Axis]:
        ends, share = ("power_low", "power_high"), "Feasible share of the draws"
        return {
            "power": Axis("power_db", "Transmit power / noise (dB)", _limits, ends),
            "feasible": Axis("feasible", share, lambda *_: (-0.03, 1.03), exact=True),
        }

    def usual_axes(self, rows: Rows) -> list[Axis]:
        power, feasible = self.axes().values()
        return [power, feasible] if (feasible.values(rows) < 1).any() else [power]

    def assumptions(self) -> dict[str, str]:
        offsets = self.settings["target_offset_db"]
        return {"target_offset_db": f"targets raised by {offsets} dB"} if offsets else {}


def _targets(name: str, value: object) -> str | tuple[float, ...]:
    """A range stays a text, since nobody can mean it as a target for each user."""
    levels = parse_levels(name, value)
    return value if isinstance(value, str) and ":" in value else levels


@dataclasses.dataclass(frozen=True, eq=False, kw_only=True)
class PowerOptions(StudyOptions):
    """Find the least transmit power for each target."""

    command, level, record = "power", "target_db", Powers

    precoders: Any = StudyOptions.same(
        "precoders", default=("zf", "sinr_beamformer", "sle_cf", "ci_opt")
    )
    path_loss_db: Any = StudyOptions.same("path_loss_db", help="A number, or one for each user.")
    blocks: Any = StudyOptions.same(
        "blocks", help=f"Unset: all of a stored channel, else {_BLOCKS}."
    )
    slots: Any = StudyOptions.same("slots", default=64)
    target_db: Any = option(
        "0:5:20",
        "The points of the curve, each a target in dB for all users: a number, a list or "
        "start:step:stop.",
        _targets,
    )
    target_offset_db: Any = option(
        0.0, "One for each user, whose target is then target_db plus this.", parse_for_users
    )

    def decided(self, link: Link, begun: Record | None) -> Self:
        targets, offsets = self.target_db, self.target_offset_db
        check_users("target_offset_db", offsets, link.K)
        for level, offset in itertools.product(self.levels, np.atleast_1d(offsets).tolist()):
            checks.within("target_db", level + offset, -MAX_TARGET_DB, MAX_TARGET_DB)
        for precoder in link.precoders:
            if not precoder.reference_in:
                check_fixed_power(precoder)
        if isinstance(targets, tuple) and 1 < len(targets) == link.K and not offsets:
            text = (
                f"target_db={as_list(targets)} are points of a curve, each for all users. For a "
                f"target for each user, write target_db=0 and target_offset_db={as_list(targets)}."
            )
            if len(set(targets)) < len(targets):
                raise ValueError(text)
            warnings.warn(f"{text} To silence this, write start:step:stop.", stacklevel=2)
        return dataclasses.replace(self, blocks=self.blocks or link.channel.available or _BLOCKS)

    def measure(self, link: Link, findings: Findings = NOTHING) -> Measure:
        return LeastPower(link, self.levels, self.target_offset_db)
