"""Warn about the points of a finished job that should not be published as they are."""

import warnings
from collections.abc import Iterator

from slejax.results.caveats import Doubt
from slejax.results.record import Record


def _about_doubts(record: Record) -> Iterator[str]:
    rows, settings = record.rows(), record.settings
    more = "Raise blocks" if settings.max_blocks is None else "Raise max_blocks"
    if settings.stored:
        more += ", if there are more channels"
    elif not settings.weighted and settings.study == "ber":
        more += ", or use estimator=importance, which finds rare errors"
    texts = {
        Doubt.FEW_DRAWS: "rest on a handful of bad blocks, so even their intervals are unsure. "
        f"{more}.",
        Doubt.CAPPED: f"reached max_blocks={settings.most_blocks:,} before target_width. {more}.",
        Doubt.CONTRADICTED: "disagree with the plain count beyond chance. Check that your own "
        "precoders keep no state between calls, and compare with estimator=count.",
        Doubt.INFEASIBLE: "have infeasible draws. Their means leave those out, which flatters "
        "them; see feasible.",
    }
    for reason, text in texts.items():
        chosen = [
            row
            for row, doubt in zip(rows, record.doubts, strict=True)
            if reason in doubt and (row.get("ber") != 0 or reason != Doubt.FEW_DRAWS)
        ]
        if chosen:
            names = ", ".join(dict.fromkeys(row["precoder"] for row in chosen))
            level = min(row["snr_db" if "ber" in row else "target_db"] for row in chosen)
            yield f"{len(chosen)} point(s) from {level:g} dB ({names}) {text}"


def _about_flags(record: Record) -> Iterator[str]:
    worst = max(record.rows(), key=lambda row: row["flagged_slots"])
    if share := worst["flagged_slots"] / (worst["blocks"] * worst["slots"]):
        kinds = "singular, infeasible or inaccurate. Their errors are counted"
        if record.settings.study == "power":
            kinds = "singular or inaccurate. Their power is counted"
        yield f"{share:.2%} of the slots of {worst['precoder']} were {kinds}; see flagged_slots."


def warn_if_doubtful(record: Record, depth: int = 2) -> None:
    """`depth` is the ``stacklevel`` of the user's call."""
    for text in (*_about_doubts(record), *_about_flags(record)):
        warnings.warn(f"{record.title}: {text}", stacklevel=depth)
