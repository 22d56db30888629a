"""The tree of options. Python's arguments, the commands' keys and stored jobs all follow from it.

:class:`StudyOptions` holds what every study takes, and :class:`NoisyOptions` adds what those with a
noisy receiver do. Each study's module ends the tree with a class of its own.
"""

import abc
import dataclasses
import os
import warnings
from collections.abc import Callable
from typing import TYPE_CHECKING, Any, ClassVar, Self

from slejax._util import checks
from slejax._util.decibels import as_list, parse_levels
from slejax._util.options import Options, one_of, option, whole
from slejax.link.engine import Engine
from slejax.link.link import MAX_BLOCK_ENTRIES, Link
from slejax.link.measure import Measure
from slejax.precoders.catalogue import PAPERS_SIX
from slejax.sampling.search.findings import NOTHING, Findings
from slejax.training.jobs import OF_A_JOB
from slejax.training.options import TrainOptions

if TYPE_CHECKING:
    from slejax.studies.record import Record

MAX_BLOCKS = 10**9
CAP_FACTOR = 100
"""As a rule, a run may grow to this many times its first blocks."""


@dataclasses.dataclass(frozen=True, eq=False, kw_only=True)
class StudyOptions(Options, abc.ABC):
    """The options of any study, and how the study turns them into a measure."""

    command: ClassVar[str]
    level: ClassVar[str]
    """The option that holds the points of a curve."""
    tuned: ClassVar[bool] = False
    """Whether the study tunes its receivers for each block."""
    record: ClassVar[type["Record"]]
    """What reads the study's sums as rows."""

    K: int | None = TrainOptions.same("K")
    Mt: int | None = TrainOptions.same("Mt")
    mod: Any = TrainOptions.same("mod")
    R: int = option(5, "Iterations or layers.", whole(high=checks.MAX_ITERATIONS))
    precoders: Any = option(
        PAPERS_SIX,
        "Names, import paths, functions, Flax modules, or {_target_: path, parameter: value}. "
        "{label: precoder} sets a label.",
    )
    metrics: Any = option(
        None,
        "Further numbers to average: papr, beampattern_error, or your functions of a block's "
        "(H, s, x), in any of the forms that precoders has.",
    )
    channel: Any = TrainOptions.same("channel")
    path_loss_db: Any = TrainOptions.same("path_loss_db")
    weights: Any = option(None, "Network weights or their paths. Unset: trained for this job.")
    training: Any = option(
        None,
        f"How networks are trained: a dictionary of any of {', '.join(OF_A_JOB)}, as for "
        "train_net. Under a network's label, such a dictionary holds for that one alone.",
    )
    blocks: Any = option(None, "How many channels to simulate.", whole(high=MAX_BLOCKS))
    slots: Any = option(None, "The symbol vectors in each block.", whole(high=MAX_BLOCK_ENTRIES))
    seed: int = TrainOptions.same("seed")
    precision: str | None = option(
        None,
        "float64 or float32. Unset: float64 if the device has it.",
        one_of(["float64", "float32"]),
    )
    out: str | os.PathLike[str] | None = option(
        None, "A folder for the results, from which the same options resume."
    )
    progress: bool = option(True, "Whether to report on standard error.")

    @abc.abstractmethod
    def decided(self, link: Link, begun: "Record | None") -> Self:
        """The options, checked against the link, with a value for each that was left unset.

        What was left to us stays as it was when the job's folder was `begun`.
        """

    @abc.abstractmethod
    def measure(self, link: Link, findings: Findings = NOTHING) -> Measure:
        """What fills the study's tally."""

    def search(self, engine: Engine) -> Findings | None:
        """Look for blocks that should be drawn more often, before a job's first block."""
        return None

    def values(self) -> dict[str, Any]:
        """The options that decide the numbers, as ``config.yaml`` has them."""
        return {k: v for k, v in vars(self).items() if k not in ("out", "progress")}

    @property
    def levels(self) -> tuple[float, ...]:
        """The points of a curve, in rising order."""
        return tuple(sorted(set(parse_levels(self.level, getattr(self, self.level)))))

    @property
    def cap(self) -> Any:
        """The blocks after which the job ends at the latest. None until that is decided."""
        return self.blocks

    @property
    def uses_gains(self) -> bool:
        """Whether the results depend on the gain that a precoder reports."""
        return False

    @property
    def scales_gain(self) -> bool:
        """Whether the results depend on the factor ``√(1 − ε)`` in the receivers' gain."""
        return False


@dataclasses.dataclass(frozen=True, eq=False, kw_only=True)
class NoisyOptions(StudyOptions):
    """The options of a study against the SNR."""

    level = "snr"

    snr: Any = TrainOptions.same(
        "snr",
        help="Total transmit power over noise power, in dB: a number, a list or start:step:stop.",
    )
    rescale: str | None = TrainOptions.same("rescale")
    transmitter: str = TrainOptions.same("transmitter")
    csi_error: float = TrainOptions.same("csi_error")
    pilots: int = TrainOptions.same("pilots")
    target_width: float | None = option(None, "How narrow intervals must be.", checks.positive)
    max_blocks: int | None = option(
        None,
        f"The cap on a run to target_width. Unset: as a rule, {CAP_FACTOR} times the first blocks.",
        whole(high=MAX_BLOCKS),
    )

    @property
    def cap(self) -> Any:
        return self.max_blocks or (None if self.target_width else self.blocks)

    def check(self, link: Link) -> None:
        """Raise for options that contradict each other, and warn of a likely slip."""
        rescale = link.rescaling()
        for each in link.precoders:
            if each.by_block and rescale != "block":
                raise ValueError(
                    f"{each.name} has full power over a block, and not in each slot. Use "
                    "rescale=block and an ideal transmitter."
                )
        if len(set(self.snr)) < len(self.snr) == link.K:
            warnings.warn(
                f"snr={as_list(self.snr)} are points of a curve, the same for all users. For an "
                f"SNR for each user, write snr={max(self.snr):g} and "
                f"path_loss_db={as_list(max(self.snr) - each for each in self.snr)}.",
                stacklevel=2,
            )

    def extent(
        self, link: Link, first: int, width: float | None, cap: Callable[[int], int]
    ) -> dict[str, Any]:
        """`blocks`, `target_width` and `max_blocks`, from the study's defaults for a model.

        `width` is None where the study runs a fixed number of blocks unless it is told otherwise.
        `cap` gives the most blocks from the first ones.
        """
        available = link.channel.available
        target = self.target_width or (width if self.max_blocks or not self.blocks else None)
        blocks, most = self.blocks or available or first, self.max_blocks or available or MAX_BLOCKS
        if target is None:
            if self.max_blocks:
                raise ValueError("max_blocks only caps target_width. Set that too, or use blocks.")
            return {"blocks": blocks}
        if most < (self.blocks or 0) and self.max_blocks:
            raise ValueError(f"max_blocks={most} is below blocks={blocks}. Raise max_blocks.")
        blocks = self.blocks or min(blocks, most)
        most = self.max_blocks or min(most, cap(blocks))
        return {"blocks": blocks, "target_width": target, "max_blocks": most}
