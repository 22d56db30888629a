"""What a user can choose about a figure of results."""

import dataclasses
import math
from collections.abc import Callable, Iterable, Mapping
from typing import Any

from slejax._util import checks
from slejax._util.options import Options, flag, one_of, option
from slejax.plots.labels import Label, check_math, plain
from slejax.plots.style import LABELS, STYLES
from slejax.precoders.variants import method_of


def _limits(name: str, value: Any) -> tuple[float | None, float | None]:
    try:
        low, high = (None if end is None else float(end) for end in value)
        if (-math.inf if low is None else low) < (math.inf if high is None else high):
            return low, high
    except (TypeError, ValueError):
        pass
    raise ValueError(
        f"{name} must be a lower and an upper limit, such as [1e-5, 1], not {value!r}."
    )


def _labels(name: str, value: object) -> dict[str, str]:
    if not isinstance(value, Mapping):
        raise ValueError(f"{name} must map precoders to texts, such as {{'zf': 'ZF'}}: {value!r}.")
    return {str(old): str(new) for old, new in value.items()}


def _math_labels(name: str, value: object) -> dict[str, str]:
    for text in (found := _labels(name, value)).values():
        check_math(name, text)
    return found


def _names(_: str, value: object) -> tuple[str, ...]:
    return tuple(map(str, value if isinstance(value, list | tuple) else [value]))


@dataclasses.dataclass(frozen=True, eq=False, kw_only=True)
class NamingOptions(Options):
    """What figures and tables share."""

    labels: Any = option(None, "{precoder: text}, to rename some.", _labels)
    math_labels: Any = option(
        None,
        r"The same, with mathematics between dollar signs: r'Ours, $\alpha = 1$'.",
        _math_labels,
    )
    order: Any = option(None, "The precoders that come first, in this order.", _names)

    def label(self, name: str) -> Label:
        """What that precoder is called."""
        if {name, method_of(name)} & set(self.math_labels or ()):
            return Label(self.renamed(name, self.math_labels, plain), has_math=True)
        return Label(self.renamed(name, LABELS | (self.labels or {})))

    @staticmethod
    def renamed(name: str, labels: Any, escape: Callable[[str], str] = str) -> str:
        """Its text among the `labels`. Or its method's, followed by its own numbers."""
        method, labels = method_of(name), labels or {}
        return str(labels.get(name, labels.get(method, method) + escape(name[len(method) :])))

    def arranged(self, names: Iterable[str]) -> list[str]:
        """Each of all the precoders once, in order. A method's variants stay together."""
        known = list(dict.fromkeys(names))
        methods = list(dict.fromkeys(map(method_of, known)))
        for name in (*(self.labels or ()), *(self.math_labels or ()), *(self.order or ())):
            if name not in (*known, *methods):
                raise checks.unknown("precoder", name, [*methods, *known])
        ordered = (*(self.order or ()), *methods)
        return list(
            dict.fromkeys(n for each in ordered for n in known if each in (n, method_of(n)))
        )


@dataclasses.dataclass(frozen=True, eq=False, kw_only=True)
class PlotOptions(NamingOptions):
    """What :meth:`Results.plot` takes."""

    metric: str | None = option(
        None,
        "ber or ser; of a study of power, power or feasible; of one of rates, rate; or one of the "
        "job's metrics. Unset: the study's first, and feasible too if that is ever below 1.",
        lambda _, name: str(name),
    )
    x: str | None = option(
        None,
        "Any column of numbers, or a parameter's own name. Unset: the SNR or the target, or where "
        "there is only one, what was swept.",
        lambda _, name: str(name),
    )
    style: str = option(
        "screen",
        "ieee is ready to submit: one column wide, or two for several panels.",
        one_of(STYLES),
    )
    intervals: bool = option(True, "Whether to show the 95% intervals.", flag)
    title: bool | str | None = option(
        None,
        "True, false or a text. Unset: true, but ieee only names its panels if it has several.",
    )
    xlim: Any = option(None, "The limits of the x axis.", _limits)
    ylim: Any = option(None, "The limits of the y axis.", _limits)
    compare: Any = option(
        False,
        "Draw several jobs in one panel, each with its own kind of line: true for all, or the "
        "options in which they may differ, such as K.",
        lambda name, value: value if isinstance(value, bool) else _names(name, value or ()),
    )
