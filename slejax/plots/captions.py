"""A panel's title, and its small print."""

import textwrap
from collections.abc import Sequence

from slejax.channels.models import Rician
from slejax.channels.rows import CODE
from slejax.plots.panels import Panel
from slejax.plots.wording import IN_CAPTIONS, phrase, stem
from slejax.studies.settings import OF_CHANNEL, PARAMETER


def title(panel: Panel) -> str:
    """What all of a panel's curves share."""
    shared = {key: panel.shared(key) for key in ("mod", "K", "Mt", "R")}
    parts = [phrase(key, value) for key, value in shared.items() if value is not None]
    if all(row["K"] == row["Mt"] for row in panel.rows):
        parts = [part for part in parts if not part.startswith(("K", "Mt"))]
        square = f"Mt = K = {shared['K']}" if shared["K"] else "Mt = K"
        parts.insert(1 if shared["mod"] else 0, square)
    level = panel.record.level_column
    if panel.along != level and panel.shared(level) is not None:
        parts.append(phrase(level, [panel.shared(level)]))
    states = {row["state"] for row in panel.rows}
    if states & {"partial", "not simulated"}:
        parts.append("NOT SIMULATED" if states == {"not simulated"} else "PARTIAL")
    return ", ".join(parts)


def _has_own_numbers(panel: Panel) -> bool:
    """Whether the channel's name says little without its options."""
    return panel.shared("channel") == Rician.name or OF_CHANNEL + CODE in panel.rows[0]


def link_facts(panel: Panel) -> list[str]:
    """What all of a panel's curves assume of the link, besides what its title says."""
    shared, facts = panel.shared, []
    if shared("channel.digest") or shared("channel.path"):
        name, normalize = stem(shared("channel.path") or "array"), shared("channel.normalize")
        facts.append(f"{name} (normalize={normalize})" if normalize else name)
    elif shared("channel"):
        facts.append(f"{phrase('channel', shared('channel'))} channel")
    if _has_own_numbers(panel):
        own = (
            key for key in panel.rows[0] if key.startswith(OF_CHANNEL) and key != OF_CHANNEL + CODE
        )
        facts += [phrase(key, shared(key)) for key in own if shared(key) is not None]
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
    said = {*IN_CAPTIONS, "rescale", "csi_error", "channel.path", "transmitter"}
    said |= {
        "path_loss_db",
        "pilots",
        "study",
        panel.record.options.level,
        *panel.record.assumptions(),
    }
    said |= {k for k in panel.apart if _has_own_numbers(panel) and k.startswith(OF_CHANNEL)} - {
        OF_CHANNEL + CODE
    }
    more = [
        f"{k.removeprefix(PARAMETER)}={v}"
        for k, v in panel.apart.items()
        if k not in said and v is not None
    ]
    parts = (part for part in (facts, run, [*more, *remarks]) if part)
    return "\n".join(textwrap.fill(", ".join(part), 76, max_lines=3) for part in parts)
