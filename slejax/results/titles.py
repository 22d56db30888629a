"""What to call jobs in messages and tables, so that no two have the same name."""

import collections
from collections.abc import Sequence

from slejax.link.settings import Settings
from slejax.plots.panels import differing, follows, unusual_differences

_ALWAYS = ("mod", "K", "Mt", "R", "channel", "seed", "user")


def value_text(key: str, value: object, separator: str = ",") -> str:
    """A stored setting, much as a user would type it."""
    if not isinstance(value, list):
        return str(value)
    return separator.join(each["name"] if key == "precoders" else f"{each:g}" for each in value)


def titles(jobs: Sequence[Settings]) -> list[str]:
    """The usual settings of each job, and as many more as it takes to tell the jobs apart."""
    flat = [settings.flat() for settings in jobs]
    keys = [key for key in unusual_differences(flat) if key not in _ALWAYS]
    for key in differing(flat):
        if not follows(key, [*_ALWAYS, *keys], flat):
            keys.append(key)

    def title(own: dict[str, object]) -> str:
        more = (f"{key}={value_text(key, own[key])}" for key in ("user", *keys) if key in own)
        return " ".join(["{mod} K={K} Mt={Mt} R={R} {channel} seed={seed}".format_map(own), *more])

    found = [title(own) for own in flat]
    uses = collections.Counter(found)  # Two precoders can differ in their code alone.
    return [text if uses[text] == 1 else f"{text} (job {n})" for n, text in enumerate(found)]
