"""Which jobs share a panel or a table, and what to call them."""

import textwrap
from collections.abc import Iterable, Mapping, Sequence
from typing import Any, NamedTuple

from slejax._util import checks
from slejax.studies.metric import Metric
from slejax.studies.record import Record
from slejax.studies.settings import PARAMETER

Row = Mapping[str, Any]


class Job(NamedTuple):
    """The settings and the rows that a figure shows of a record."""

    settings: Row
    rows: Sequence[Row]
    record: Record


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
_IN_CAPTIONS = {"mod", "K", "Mt", "R", "channel", "seed", "blocks", "slots", "precoders"}
# These tend to follow from other keys, and then say nothing new.
_DERIVED = ("blocks", "max_blocks", "weights", "channel.digest", "channel.trajectory")


def x_label(key: str) -> str:
    """The label of an x axis. A precoder's parameter is called as its author calls it."""
    precoder, _, parameter = key.removeprefix(PARAMETER).rpartition(".")
    return X_LABELS.get(key, f"{parameter} of {precoder}")


def differing(settings: Sequence[Row]) -> list[str]:
    """The keys in which jobs differ."""
    keys = dict.fromkeys(key for each in settings for key in each)
    return [key for key in keys if len({repr(each[key]) for each in settings if key in each}) > 1]


def follows(key: str, others: Iterable[str], settings: Sequence[Row]) -> bool:
    """Whether jobs that agree in the `others` agree in `key` too."""
    causes = [repr([each.get(other) for other in others]) for each in settings]
    effects = [repr(each.get(key)) for each in settings]
    return len(set(causes)) == len(set(zip(causes, effects, strict=True)))


def _telling(keys: Sequence[str], settings: Sequence[Row]) -> list[str]:
    """The keys, of those given, that a reader needs to tell jobs apart."""
    square = all(each["Mt"] == each["K"] for each in settings)
    main = [key for key in keys if key not in _DERIVED and not (key == "Mt" and square)]
    return main + [key for key in keys if key in _DERIVED and not follows(key, main, settings)]


def _between_links(settings: Sequence[Row]) -> list[str]:
    """The telling differences, without the lists of levels and precoders that make up a curve."""
    lists = {key for each in settings for key, value in each.items() if isinstance(value, list)}
    return _telling([key for key in differing(settings) if key not in lists], settings)


def unusual_differences(settings: Sequence[Row]) -> list[str]:
    """The settings that differ between jobs and that no title shows anyway."""
    return [key for key in _between_links(settings) if key not in _IN_CAPTIONS]


def _stem(path: object) -> str:
    return str(path).replace("\\", "/").rpartition("/")[2]


def phrase(key: str, value: Any) -> str:
    """One setting, as a figure or a table names it."""
    if key in ("mod", "channel", "channel.path"):
        return value.upper() if key == "mod" else _stem(value).replace("rayleigh", "Rayleigh")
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


def _phrases(keys: Iterable[str], settings: Row) -> str:
    return ", ".join(phrase(key, settings[key]) for key in keys if settings.get(key) is not None)


def names(settings: Sequence[Row]) -> list[str]:
    """For each job, a few words that tell it from the others."""
    keys = _between_links(settings)
    return [_phrases(keys, each) for each in settings]


class Panel(NamedTuple):
    """Some curves with the same axes."""

    jobs: dict[str, list[Row]]
    """The rows of each job that is compared, by its name. A lone one has an empty name."""
    x: str
    apart: dict[str, Any]
    """The settings that tell this panel from the others."""
    record: Record
    """The first job's record, which says how its study is shown."""

    @property
    def rows(self) -> list[Row]:
        return [row for rows in self.jobs.values() for row in rows]

    @property
    def name(self) -> str:
        return _phrases(self.apart, self.apart)

    def metrics(self, name: str | None) -> list[Metric]:
        """The metric of that name, or the study's usual ones."""
        known = self.record.metrics()
        if name and name not in known:
            raise ValueError(
                f"These results have no {name}. Choose the metric {' or '.join(known)}."
            )
        return [known[name]] if name else self.record.usual_metrics(self.rows)

    def shared(self, key: str) -> Any:
        """The value that all rows have, if there is one."""
        values = {row.get(key) for row in self.rows}
        return values.pop() if len(values) == 1 else None


def _x_axis(jobs: Sequence[Job], compared: Sequence[str]) -> tuple[str | None, set[str]]:
    """The setting to draw against, or None for the levels, and those that may change along it."""
    settings = [job.settings for job in jobs]
    varied = differing(settings)
    numbers = (
        key
        for key in (*(key for key in varied if key.startswith(PARAMETER)), *X_LABELS)
        if key in varied and all(type(each.get(key)) in (int, float) for each in settings)
    )
    x = next((key for key in numbers if key not in compared), None)
    if x is None or any(job.record.levels[1:] for job in jobs):
        return None, {"precoders", *(job.record.options.level for job in jobs)}
    others = [key for key in varied if key not in _DERIVED]
    along = {"precoders", x, *(key for key in _DERIVED if follows(key, others, settings))}
    if x == "K" and all(each["Mt"] == each["K"] for each in settings):
        along.add("Mt")
    return x, along


def _compared(compare: bool | Sequence[str], keys: list[str], settings: Sequence[Row]) -> list[str]:
    """The keys that were asked for, with those that follow from them."""
    if isinstance(compare, bool):
        return keys if compare else []
    for key in set(compare) - {key for each in settings for key in each}:
        raise checks.unknown("setting", key, settings[0])
    chosen = [key for key in keys if compare and follows(key, compare, settings)]
    main = [key for key in keys if key not in _DERIVED]
    return chosen + [k for k in keys if k in _DERIVED and chosen and follows(k, main, settings)]


def panels(jobs: Sequence[Job], compare: bool | Sequence[str] = False) -> list[Panel]:
    """A panel for each job, but one for jobs that add points to the same curves or are compared."""
    settings = [job.settings for job in jobs]
    axis, along = _x_axis(jobs, () if isinstance(compare, bool) else compare)
    keys = [key for key in differing(settings) if key not in along]
    inside = _compared(compare, keys, settings)
    outside, shown = [key for key in keys if key not in inside], _telling(keys, settings)
    found: list[tuple[Any, Panel]] = []
    for each, rows, record in jobs:
        x = axis or record.level_column
        name = _phrases([key for key in shown if key in inside], each)
        place = [each.get(key) for key in (*outside, "study")]
        points = {(r["precoder"], r[x]) for r in rows}
        for other, panel in found:
            taken = ((row["precoder"], row[x]) for row in panel.jobs.get(name, ()))
            if other == place and points.isdisjoint(taken):
                panel.jobs.setdefault(name, []).extend(rows)
                break
        else:
            apart = {key: each.get(key) for key in shown if key in outside}
            found.append((place, Panel({name: list(rows)}, x, apart, record)))
    return [panel for _, panel in found]


def title(panel: Panel) -> str:
    """What all of a panel's curves share."""
    shared = {key: panel.shared(key) for key in ("mod", "K", "Mt", "R")}
    parts = [phrase(key, value) for key, value in shared.items() if value is not None]
    if all(row["K"] == row["Mt"] for row in panel.rows):
        parts = [part for part in parts if not part.startswith(("K", "Mt"))]
        square = f"Mt = K = {shared['K']}" if shared["K"] else "Mt = K"
        parts.insert(1 if shared["mod"] else 0, square)
    level = panel.record.level_column
    if panel.x != level and panel.shared(level) is not None:
        parts.append(phrase(level, [panel.shared(level)]))
    states = {row["state"] for row in panel.rows}
    if states & {"partial", "not simulated"}:
        parts.append("NOT SIMULATED" if states == {"not simulated"} else "PARTIAL")
    return ", ".join(parts)


def link_facts(panel: Panel) -> list[str]:
    """What all of a panel's curves assume of the link, besides what its title says."""
    shared, facts = panel.shared, []
    if shared("channel.digest") or shared("channel.path"):
        name, normalize = _stem(shared("channel.path") or "array"), shared("channel.normalize")
        facts.append(f"{name} (normalize={normalize})" if normalize else name)
    elif shared("channel"):
        facts.append(f"{phrase('channel', shared('channel'))} channel")
    facts += [text for key, text in panel.record.assumptions().items() if shared(key)]
    if (error := shared("csi_error")) is not None:
        facts.append(f"CSI error {error:g}" if error else "perfect CSI")
    if shared("transmitter") not in (None, "ideal"):
        facts.append(f"{phrase('transmitter', shared('transmitter'))} transmitter")
    if shared("pilots"):
        facts.append(f"gains learnt from {phrase('pilots', shared('pilots'))}")
    if loss := shared("path_loss_db"):
        facts.append(f"path loss {loss} dB")
    if shared("receiver") == "unscaled":
        facts.append("gain not scaled for the CSI error")
    return facts


def assumptions(panel: Panel, remarks: Sequence[str]) -> str:
    """The small print under the title."""
    shared, facts = panel.shared, link_facts(panel)
    counts = sorted({row["blocks"] or 0 for row in panel.rows})
    blocks = f"{counts[0]:,}–{counts[-1]:,}" if len(counts) > 1 else f"{counts[0]:,}"
    blocks += " blocks"
    run = [f"{blocks} of {shared('slots'):,} slots" if shared("slots") else blocks]
    run += [text for key, text in panel.record.methods().items() if shared(key)]
    if shared("seed") is not None:
        run.append(f"seed {shared('seed')}")
    said = {*_IN_CAPTIONS, "rescale", "csi_error", "channel.path", "transmitter"}
    said |= {
        "path_loss_db",
        "pilots",
        "study",
        panel.record.options.level,
        *panel.record.assumptions(),
    }
    more = [
        f"{k.removeprefix(PARAMETER)}={v}"
        for k, v in panel.apart.items()
        if k not in said and v is not None
    ]
    parts = (part for part in (facts, run, [*more, *remarks]) if part)
    return "\n".join(textwrap.fill(", ".join(part), 76, max_lines=2) for part in parts)
