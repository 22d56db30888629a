"""What a figure or a table of curves can show of the rows."""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from slejax.plots.panels import Panel, Row


class Metric(NamedTuple):
    """What a y axis shows."""

    column: str
    label: str
    ends: tuple[str, ...] = ()
    """The columns of its interval."""
    is_errors: bool = True
    """Whether it is an error rate, which has a logarithmic axis."""

    def values(self, rows: Sequence[Row], column: str | None = None) -> np.ndarray:
        """NaN where there is nothing to show, as for a point without errors."""
        shown = (
            not self.is_errors or (r[self.column] and r["state"] != "negligible") for r in rows
        )
        pairs = zip(rows, shown, strict=True)
        return np.array([row[column or self.column] if ok else None for row, ok in pairs], float)


METRICS = {
    "ber": Metric("ber", "BER", ("ber_low", "ber_high")),
    "ser": Metric("ser", "SER"),
    "power": Metric("power_db", "Transmit power / noise (dB)", ("power_low", "power_high"), False),
    "feasible": Metric("feasible", "Feasible share of the draws", is_errors=False),
    "rate": Metric("rate", "Sum rate (bits a slot)", ("rate_low", "rate_high"), False),
}
_ONE_USERS_RATE = METRICS["rate"]._replace(label="A user's rate (bits a slot)")


def metric_of(panel: Panel, name: str | None) -> Metric:
    """The one of that name, or the panel's usual one."""
    known = [key for key, metric in METRICS.items() if metric.column in panel.rows[0]]
    if name and name not in known:
        raise ValueError(f"These results have no {name}. Choose the metric {' or '.join(known)}.")
    metric = METRICS[name or known[0]]
    return _ONE_USERS_RATE if metric.column == "rate" and "user" in panel.rows[0] else metric
