"""What to call jobs in messages and tables, so that no two have the same name."""

import collections
from collections.abc import Sequence

from slejax.plots.wording import differing, follows, unusual_differences
from slejax.studies.record import Record

_ALWAYS = ("mod", "K", "Mt", "R", "channel", "seed", "user")


def value_text(value: object, separator: str = ",") -> str:
    """A setting, much as a user would type it. Precoders are given by their labels."""
    if not isinstance(value, list):
        return str(value)
    return separator.join(each[0] if isinstance(each, list) else f"{each:g}" for each in value)


def titles(records: Sequence[Record]) -> list[str]:
    """The usual settings of each job, and as many more as it takes to tell the jobs apart."""
    settings = [record.settings for record in records]
    keys = [key for key in unusual_differences(settings) if key not in _ALWAYS]
    for key in differing(settings):
        if not follows(key, [*_ALWAYS, *keys], settings):
            keys.append(key)

    def title(own: dict[str, object]) -> str:
        more = (f"{key}={value_text(own[key])}" for key in ("user", *keys) if key in own)
        return " ".join(["{mod} K={K} Mt={Mt} R={R} {channel} seed={seed}".format_map(own), *more])

    found = [title(own) for own in settings]
    uses = collections.Counter(found)  # Two precoders can differ in their code alone.
    return [text if uses[text] == 1 else f"{text} (job {n})" for n, text in enumerate(found)]
