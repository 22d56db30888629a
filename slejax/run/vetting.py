"""Give a job's keys to a precoder, and make sure that a user's will run as its author means it."""

import dataclasses
import inspect
import warnings
from collections.abc import Sequence

from slejax.channels.sources import Source
from slejax.constellation import Modulation
from slejax.custom import probe
from slejax.custom.calling import Decorated, unwrapped
from slejax.custom.fingerprint import fingerprint, resumes, with_facts
from slejax.custom.released import first_digest
from slejax.interface.record import Precoder
from slejax.link.settings import Listed
from slejax.net.network import Network
from slejax.net.weights import variables
from slejax.precoders.transmitters import DISCRETE

_NOT_GIVEN = {
    **dict.fromkeys(["snr", "snr_db"], "Name noise_var, which is 10^(−snr/10), or"),
    **dict.fromkeys(["K", "Mt", "slots"], "Read it from the shapes of the arrays, or"),
    "seed": "Name key, or",
    **dict.fromkeys(["R", "mod", "csi_error", "path_loss_db", "target_db"], "To silence this,"),
}
_OFF, _EXACT, _SOLVED = 0.005, 1e-4, 1e-2
_PLAUSIBLE = (0.3, 1.2)  # A regularised precoder shrinks the symbols by design.


def with_keys(precoder: Precoder, transmitter: str, R: int) -> Precoder:
    """With those of the keys fixed that it names. An `R` that is no count is something else."""
    own = list(inspect.signature(precoder.function).parameters.values())[3:]
    counts = any(p.name == "R" and (p.default is p.empty or type(p.default) is int) for p in own)
    return precoder.given(transmitter=transmitter, iterations=R, **{"R": R} if counts else {})


def _warn_of_defaults(precoder: Precoder) -> None:
    """About the arguments that are called like a key, and keep their default whatever the key."""
    function, first = precoder.function, 3
    if isinstance(inner := unwrapped(function), Decorated):  # Which is then a rule.
        function, first = inner.source, 2
    for each in list(inspect.signature(function).parameters.values())[first:]:
        is_plain = each.default is None or isinstance(each.default, int | float | str)
        fixed = each.name in precoder.fixed or each.name in getattr(function, "keywords", ())
        if each.name in _NOT_GIVEN and is_plain and not fixed:
            warnings.warn(
                f"Precoder {precoder.name!r} runs with its own {each.name}={each.default!r}, and "
                f"is not given the key of that name. {_NOT_GIVEN[each.name]} fix it with "
                "functools.partial.",
                stacklevel=2,
            )


def _is_nominal(precoder: Precoder, mod: Modulation, source: Source, slots: int) -> bool:
    """Whether the size of its `x` tells the QAM receivers' gain. If not, ``H x`` has to."""
    if not (size := probe.size(precoder.function, mod, source, slots)):
        return True
    if size.normalised and size.spread > _SOLVED:
        raise ValueError(
            f"Precoder {precoder.name!r} normalises its x and does not put the {mod.name} symbols "
            "on one level, so the receivers' gain is unknown. Return x before it is normalised, "
            "so that H x is about s: it is scaled to full power for you. Or return a "
            "slejax.Precoded with the gain, or for quantised antennas set transmitter."
        )
    # With one user every x is on a level, even one that is too small by design.
    off_level = size.spread < _EXACT and abs(size.factor - 1) > _OFF and source.K > 1
    if size.normalised or (off_level and not size.own_gain):
        return False
    if off_level or not _PLAUSIBLE[0] < size.factor < _PLAUSIBLE[1]:
        remedy = "Check its gain" if size.own_gain else "Scale x so that H x is about s"
        warnings.warn(
            f"With {precoder.name!r}, the {mod.name} symbols arrive at about {size.factor:.2g} "
            f"times the size that the receivers expect, which causes errors. {remedy}.",
            stacklevel=2,
        )
    return True


def _as_in_version_1(precoder: Precoder) -> Precoder:
    named = inspect.signature(precoder.function).parameters
    not_offered = named.keys() & {"iterations", "key", "transmitter"}
    return precoder.given(**{name: named[name].default for name in not_offered})


@dataclasses.dataclass(frozen=True)
class Vetting:
    """What a job has decided before it comes to its precoders."""

    mod: Modulation
    source: Source
    slots: int
    transmitter: str
    R: int
    rescale: str | None
    """None in a study that does not use the precoders' gains."""
    begun: Sequence[Listed]
    """The precoders that the job's folder holds results of."""

    def __call__(self, precoder: Precoder) -> tuple[Precoder, Listed]:
        """The precoder as it will run, and what results record of it."""
        ready = with_keys(precoder, self.transmitter, self.R)
        if precoder.built_in:
            return ready, Listed(precoder.name, precoder.built_in, precoder.signed)
        if isinstance(network := precoder.network, Network):
            return ready, self._listed(precoder.name, self._code(network, precoder))
        _warn_of_defaults(ready)
        trial = ready.function, self.mod, self.source
        # These come before any other call, since the digests of releases count a function's calls.
        oldest = Listed(precoder.name, first_digest(precoder.function) if self.begun else "", False)
        code = fingerprint(
            precoder.given(transmitter=self.transmitter).function,
            lambda: probe.behaviour(*trial, self.slots),
        )
        if not (precoder.batched or precoder.slots_alone):
            ready = dataclasses.replace(ready, nominal=self._nominal(ready))
        if oldest in self.begun and ready.nominal:
            return _as_in_version_1(precoder), oldest
        alone = precoder.slots_alone or not (precoder.block_level or probe.mixes_slots(*trial))
        return ready, self._listed(precoder.name, with_facts(code, ready.nominal, alone))

    def _listed(self, name: str, code: str) -> Listed:
        """As the folder has it, if that is the same precoder."""
        same = (each for each in self.begun if each.name == name and resumes(each.code, code))
        return next(same, Listed(name, code, False))

    def _code(self, network: Network, precoder: Precoder) -> str:
        """With the weights that it was given, or else those that its training starts from."""
        K, params = self.source.K, precoder.fixed.get("params")
        arrays = variables(params) if params else network.first_variables(K)
        return network.code(K, arrays, drawn=not params)

    def _nominal(self, precoder: Precoder) -> bool:
        """For a function of a block, whose `x` may be of any size."""
        if not self.rescale or self.transmitter in DISCRETE:
            return True
        if self.mod.is_qam and self.mod.order > 4:
            return _is_nominal(precoder, self.mod, self.source, self.slots)
        trial = precoder.function, self.mod, self.source, self.slots
        if self.rescale == "block" and probe.evens_slots(*trial):
            warnings.warn(
                f"Precoder {precoder.name!r} gives every slot the same power, so rescale=block "
                "moves none between them. Return x before it is normalised.",
                stacklevel=2,
            )
        return True
