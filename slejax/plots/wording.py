"""Which settings tell jobs apart, and what figures and tables call them."""

from collections.abc import Iterable, Mapping, Sequence
from typing import Any

from slejax.modem.constellation import in_words
from slejax.studies.settings import OF_CHANNEL, PARAMETER

Row = Mapping[str, Any]
X_LABELS = {
    "snr_db": "SNR (dB)",
    "target_db": "Target (dB)",
    "R": "Iterations or layers, R",
    "K": "Users, K",
    "Mt": "Antennas, Mt",
    "csi_error": "CSI error, ε",
    "slots": "Slots in a block",
    "pilots": "Pilot slots in a block",
    "path_loss_db": "Path loss (dB)",
}
IN_CAPTIONS = {"mod", "K", "Mt", "R", "channel", "seed", "blocks", "slots", "precoders"}
_MODELS = {"rayleigh": "Rayleigh", "rician": "Rician"}
# These tend to follow from other keys, and then say nothing new.
DERIVED = (
    "blocks",
    "max_blocks",
    "weights",
    "channel.digest",
    "channel.trajectory",
    "channel.code",
)


def x_label(key: str) -> str:
    """The label of an x axis. A precoder's parameter is called as its author calls it."""
    owner, _, parameter = key.removeprefix(PARAMETER).rpartition(".")
    owner = "the channel" if key.startswith(OF_CHANNEL) else owner
    return {"ebn0_db": "Eb/N0 (dB)", **X_LABELS}.get(
        key, f"{parameter} of {owner}" if owner else parameter
    )


def differing(settings: Sequence[Row]) -> list[str]:
    """The keys in which jobs differ."""
    keys = dict.fromkeys(key for each in settings for key in each)
    return [key for key in keys if len({repr(each[key]) for each in settings if key in each}) > 1]


def follows(key: str, others: Iterable[str], settings: Sequence[Row]) -> bool:
    """Whether jobs that agree in the `others` agree in `key` too."""
    causes = [repr([each.get(other) for other in others]) for each in settings]
    effects = [repr(each.get(key)) for each in settings]
    return len(set(causes)) == len(set(zip(causes, effects, strict=True)))


def telling(keys: Sequence[str], settings: Sequence[Row]) -> list[str]:
    """The keys, of those given, that a reader needs to tell jobs apart."""
    square = all(each["Mt"] == each["K"] for each in settings)
    main = [key for key in keys if key not in DERIVED and not (key == "Mt" and square)]
    return main + [key for key in keys if key in DERIVED and not follows(key, main, settings)]


def _between_links(settings: Sequence[Row]) -> list[str]:
    """The telling differences, without the lists of levels and precoders that make up a curve."""
    lists = {key for each in settings for key, value in each.items() if isinstance(value, list)}
    return telling([key for key in differing(settings) if key not in lists], settings)


def unusual_differences(settings: Sequence[Row]) -> list[str]:
    """The settings that differ between jobs and that no title shows anyway."""
    return [key for key in _between_links(settings) if key not in IN_CAPTIONS]


def stem(path: object) -> str:
    """A file's name, on any system."""
    return str(path).replace("\\", "/").rpartition("/")[2]


def phrase(key: str, value: Any) -> str:
    """One setting, as a figure or a table names it."""
    if key in ("mod", "channel", "channel.path"):
        return in_words(value) if key == "mod" else _MODELS.get(value, stem(value))
    if key in ("channel.digest", "channel.code"):
        return f"channel {value[-6:]}"
    if key == "transmitter":
        return str(value).replace("one_", "1-").replace("_", " ")
    if isinstance(value, list):
        return f"{value[0]:g} dB"
    if key == "pilots":
        return f"{value:,} pilot{'s' * (value > 1)}" if value else "told gains"
    if key == "user":
        return f"user {value}"
    name = {"csi_error": "ε"}.get(key, key.removeprefix("channel.").removeprefix(PARAMETER))
    return f"{name} = {value:g}" if isinstance(value, float) else f"{name} = {value}"


def phrases(keys: Iterable[str], settings: Row) -> str:
    """Those settings in one text."""
    return ", ".join(phrase(key, settings[key]) for key in keys if settings.get(key) is not None)


def names(settings: Sequence[Row]) -> list[str]:
    """For each job, a few words that tell it from the others."""
    keys = _between_links(settings)
    return [phrases(keys, each) for each in settings]
