"""Warn about the points of finished jobs that should not be published as they are."""

import warnings
from collections.abc import Iterator, Sequence

from slejax.interface.catalogue import CATALOGUE
from slejax.results.caveats import Caveat
from slejax.results.record import Record
from slejax.results.titles import titles


def _about_caveats(record: Record) -> Iterator[str]:
    rows, settings, study = record.rows(), record.settings, record.study
    texts = {
        Caveat.FEW_DRAWS: f"rest on a handful of {study.deciding}, so even their intervals are "
        "unsure. {advice}.",
        Caveat.CAPPED: f"reached max_blocks={settings.most_blocks:,} before target_width. "
        "{advice}.",
        Caveat.MISSED: "may be far too low: a search found failures that the sampler does not "
        "draw. {advice}.",
        Caveat.CONTRADICTED: "disagree with the plain count beyond chance. Check that your own "
        "precoders keep no state between calls, and compare with estimator=count.",
        Caveat.INFEASIBLE: "have infeasible draws. Their means leave those out, which flatters "
        "them; see feasible.",
    }
    for reason, text in texts.items():
        chosen = [
            row
            for row, caveat in zip(rows, record.caveats, strict=True)
            if reason in caveat and (row.get("ber") != 0 or reason != Caveat.FEW_DRAWS)
        ]
        if chosen:
            names = ", ".join(dict.fromkeys(row["precoder"] for row in chosen))
            level = min(row[study.level] for row in chosen)
            text = text.format(advice=study.advice(reason))
            yield f"{len(chosen)} point(s) from {level:g} dB ({names}) {text}"


def _about_the_search(record: Record) -> Iterator[str]:
    settings = record.settings
    own = [each.name for each in settings.precoders if each.code not in CATALOGUE]
    if own and settings.weighted and not (settings.stored or record.findings):
        yield (
            f"An earlier slejax began this folder, and did not search for the failures of "
            f"{', '.join(own)}. To have that done, choose another out."
        )


def _about_flags(record: Record) -> Iterator[str]:
    worst = max(record.rows(), key=lambda row: row["flagged_slots"])
    if share := worst["flagged_slots"] / (worst["blocks"] * worst["slots"]):
        slots = f"{share:.2%} of the slots of {worst['precoder']}"
        yield f"{slots} were {record.study.flagged}; see flagged_slots."


def warn_if_doubtful(records: Sequence[Record], depth: int = 2) -> None:
    """`depth` is the ``stacklevel`` of the user's call."""
    for title, record in zip(titles([r.settings for r in records]), records, strict=True):
        for about in (_about_caveats, _about_the_search, _about_flags) if record.finished else ():
            for text in about(record):
                warnings.warn(f"{title}: {text}", stacklevel=depth)
