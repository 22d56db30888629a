"""The search: a first look, and only if that finds something, a fit and a check of the fit."""

import numpy as np
import scipy

from slejax.channels.models import Geometric, Rayleigh
from slejax.core.transmitters import DISCRETE
from slejax.link.engine import Engine, computing
from slejax.link.link import Link
from slejax.sampling.importance import cancelling, short_vectors
from slejax.sampling.importance.latent import has_law
from slejax.sampling.importance.mixture import USUAL, Component, Mixture, tilt_named, tilts_for
from slejax.sampling.search.evidence import SHARE, Evidence
from slejax.sampling.search.findings import NOTHING, Findings
from slejax.sampling.search.parts import failing_parts
from slejax.sampling.search.trials import Tester, Trials
from slejax.sampling.search.walk import Walk

_LOOK_SHARE, _FEWEST, _MOST = 1 / 8, 32, 1000
_EXPLORING = 0.75
_STILL_EXPLORING, _FOLLOWING = 0.2, 0.7  # Of a later round, the rest is the usual sampler's.
_ROUNDS = (4, 3, 3)  # In first looks.
_WALKERS = 0.5
_UNREACHED = 1000  # A run would not converge on blocks that weigh as much as so many typical ones.
_NOT_FOLLOWED = 0.01  # A failure with this share of a point's BER.
_SINGULAR_MATTERS = 0.01


def _may_be_singular(link: Link) -> bool:
    """Whether two users on one angle can add a percent to what one user on one angle causes."""
    model = link.channel
    if not isinstance(model, Geometric) or link.K == 1:
        return False
    decades = (max(link.snr) - min(link.losses)) / 10 - model.paths * np.log10(model.grid)
    return bool(link.Mt * 10**decades > _SINGULAR_MATTERS)


def _has_a_floor(link: Link) -> bool:
    """Whether a floor is expected, which the usual sampler may reach but estimates slowly."""
    names = [each.built_in for each in link.precoders]
    by_estimate = link.csi_error > 0 and not isinstance(link.channel, Rayleigh)
    impaired = link.transmitter in DISCRETE or "mrt" in names or by_estimate
    return impaired and link.Mt > link.K


def is_needed(link: Link) -> bool:
    """Whether to search. Not if weak channels are known to cause the errors, or there is no law."""
    unusual = any(each.signed or not each.built_in for each in link.precoders)
    impaired = link.transmitter != "ideal" or link.csi_error > 0 or link.pilots > 0
    return has_law(link) and (unusual or impaired or _may_be_singular(link))


class _Dealt(Mixture):
    """A mixture whose components take turns by the golden ratio, so that none is left out."""

    def choose(self, uniform: np.ndarray) -> np.ndarray:
        return super().choose((uniform[0] + np.arange(len(uniform)) * scipy.constants.golden) % 1)


class _Search:
    def __init__(self, engine: Engine) -> None:
        link = engine.measure.link
        self._link, self._tester, self._tilts = link, Tester(engine), tilts_for(link)
        self._look = int(np.clip(engine.extent.blocks * _LOOK_SHARE, _FEWEST, _MOST))
        users = (each for each in link.precoders if not each.built_in)
        self.failing = {name for each in users for name in failing_parts(self._tester, each)}
        # The tilts that are known to cause failures get as many blocks as all the others.
        weights = dict.fromkeys(self._tilts, 1.0)
        weight = len(weights) / max(len(self.failing), 1)
        for name in sorted(self.failing):
            weights[name], self._tilts[name] = weight, tilt_named(link, name)
        share = _EXPLORING / sum(weights.values())
        every = [
            Component(name, float(strength), share * weights[name] / len(tilt.strengths))
            for name, tilt in self._tilts.items()
            for strength in tilt.strengths
        ]
        self.every = Mixture(link, every)
        self._rounds: list[tuple[Trials, np.ndarray]] = []

    def components(self, shares: np.ndarray) -> list[Component]:
        pairs = zip(self.every.components, shares.tolist(), strict=True)
        return [each._replace(share=share) for each, share in pairs]

    def look(self, shares: np.ndarray, looks: int) -> Evidence:
        """Try one more round of blocks, and return the evidence of all rounds so far."""
        drawn = self._tester.fresh(_Dealt(self._link, self.components(shares)), looks * self._look)
        self._rounds.append((self._tester.trials(drawn, self.every, self._link.precoders), shares))
        trials, every = zip(*self._rounds, strict=True)
        return Evidence(Trials.joined(trials), np.average(every, 0, [len(t.ber) for t in trials]))

    def _starts(self, evidence: Evidence, number: int) -> dict[Component, int]:
        """The law and the SNR of the likeliest failure, and of the likeliest on a far channel."""
        failed, chosen = evidence.failures()[:, number], evidence.trials.chosen
        walkable = np.array([self._tilts[c.tilt].fades_out for c in self.every.components])
        far = np.array([each.tilt == "far channel" for each in self.every.components])
        mass = np.where(failed, evidence.mass[:, number], -1).max(1)
        excess = np.where(failed, evidence.trials.ber[:, number] / evidence.ber[number], 0)
        starts = {}
        for kinds in (walkable, far):
            if len(own := np.flatnonzero(failed.any(1) & kinds[chosen] & (chosen != USUAL))):
                best = own[mass[own].argmax()]
                starts[self.every.components[chosen[best]]] = int(excess[best].argmax())
        return starts

    def missed(self, evidence: Evidence, number: int, shares: np.ndarray) -> np.ndarray:
        """At each SNR, the BER from that precoder's failures which those shares do not reach."""
        precoder, found = self._link.precoders[number], np.zeros(len(self._link.snr))
        for start, lead in () if precoder.built_in else self._starts(evidence, number).items():
            walk = Walk(self._tester, start, precoder, lead, int(_WALKERS * self._look))
            if plain := walk.to_plain(_NOT_FOLLOWED * evidence.ber[number, lead]):
                errors = walk.errors[:, lead, None]
                chunks = self._tester.chunks(plain)
                log_ratio = self._tester.trials(chunks, self.every, [precoder]).log_ratio(shares)
                typical = max(walk.ber, evidence.ber[number, lead])
                unreached = errors * np.exp(-log_ratio)[:, None] > _UNREACHED * typical
                rates = walk.ber * (unreached * np.minimum(walk.errors / errors, 1)).mean(0)
                found = np.maximum(found, rates)
        return found


def search(engine: Engine) -> Findings:
    """The tilts that the link's errors call for, and the failures that none of them draws."""
    link, found = engine.measure.link, NOTHING
    # No search would come upon these by chance.
    certain = [
        each for each in (short_vectors, cancelling) if has_law(link) and each.are_drawn(link)
    ]
    if is_needed(link):
        if not certain:
            engine.begin(0, engine.extent.blocks)  # Most searches change nothing.
        with computing(link):
            found = _findings(link, _Search(engine))
    for tilt in certain:
        rest = (each._replace(share=each.share * (1 - tilt.SHARE)) for each in found.components)
        found = Findings((*rest, Component(tilt.NAME, 1.0, tilt.SHARE)), found.missed)
    return found


def _findings(link: Link, own: _Search) -> Findings:
    evidence = own.look(shares := own.every.shares, 1)
    of_users = [not each.built_in for each in link.precoders]
    suspect = own.failing or evidence.overlooked().any() or evidence.failures()[:, of_users].any()
    if not (suspect or _has_a_floor(link)):
        return NOTHING
    for looks in _ROUNDS:
        evidence = own.look(shares, looks)
        best = evidence.best_shares()
        shares = _STILL_EXPLORING * own.every.shares + _FOLLOWING / SHARE * best
    best *= evidence.repays(best)
    missed = np.array([own.missed(evidence, n, best) for n in range(len(link.precoders))])
    components = tuple(each for each in own.components(best) if each.share)
    return Findings(components, missed if missed.any() else None)
