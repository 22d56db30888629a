"""The table of a simulation's results, and the answers that follow from it."""

import glob
import html
import math
import os
import warnings
from collections.abc import Iterable, Iterator
from pathlib import Path
from typing import Any

from slejax import checks, folders
from slejax.link.importance.fades import FLOOR
from slejax.plots import curves, style
from slejax.results import store, tables
from slejax.results.gain import Curve, crossing, gain_interval
from slejax.results.record import Doubt, Record, Row, furthest, pool

_MAT_VERSION = 1  # Columns have only been added.
_MARKS = {
    Doubt.FEW_DRAWS: ("*", "rests on too few bad channel draws"),
    Doubt.CAPPED: ("^", "ran out of blocks before target_width"),
    Doubt.NEGLIGIBLE: ("~", f"seems to be under {FLOOR:g}, and was not pursued"),
    Doubt.CONTRADICTED: ("!", "disagrees with the plain count"),
}


class Results:
    """What :func:`simulate` and :func:`load_results` return: a row per job, precoder and SNR."""

    def __init__(self, records: Iterable[Record]) -> None:
        self._records = list(records)

    @property
    def rows(self) -> list[Row]:
        """The rows of ``results.csv``, as dictionaries. An empty cell is None."""
        return [row for record in self._records for row in record.rows()]

    def select(self, **settings: Any) -> "Results":
        """The jobs with those settings, such as ``K=8, mod="qpsk"``."""
        known = tables.columns([record.settings.flat() for record in self._records])
        for key in settings.keys() - set(known):
            raise checks.unknown("setting", key, known)
        chosen = [
            r
            for r in self._records
            if all(r.settings.flat().get(k) == v for k, v in settings.items())
        ]
        if not chosen:
            raise ValueError(f"No job has {settings}. There are: {self._titles()}.")
        return Results(chosen)

    def pool(self) -> "Results":
        """With the jobs that differ only in `seed` joined into one estimate."""
        return Results(pool(self._records))

    def snr_for(self, precoder: str, ber: float) -> float:
        """The SNR in dB that `precoder` needs for that BER.

        It interpolates log BER between two simulated points that both saw errors. If no such pair
        brackets the target, it raises a ``ValueError``: it never extrapolates.
        """
        target, curve = checks.positive("ber", ber), Curve.of(self._records, precoder)
        own = curve.rows
        jobs = {record.identity("snr", "precoders") for record in self._records}
        if len(jobs) > 1 or len({row["snr_db"] for row in own}) < len(own):
            raise ValueError(f"There are several jobs ({self._titles()}). Use select() or pool().")
        rates = [row["ber"] for row in own]
        snr = crossing([row["snr_db"] for row in own], rates, target)
        if math.isnan(snr):
            seen = [rate for rate in rates if rate]
            span = f"runs from {max(seen):.2g} to {min(seen):.2g}" if seen else "shows no errors"
            raise ValueError(
                f"The BER of {precoder} {span}, which does not bracket {target:g}. "
                "Simulate more SNRs or more blocks."
            )
        if curve.doubtful_at(snr):
            warnings.warn(f"{precoder} reaches {target:g} between doubtful points.", stacklevel=2)
        return snr

    def gain_db(self, precoder: str, over: str, ber: float, *, interval: bool = False) -> Any:
        """How many dB less `precoder` needs than `over`, for that BER. See :meth:`snr_for`.

        With `interval`, the result is ``(gain, low, high)``, with a 95% interval that is paired
        over the same draws. It does not include the error of interpolating between the SNRs.
        """
        gain = self.snr_for(over, ber) - self.snr_for(precoder, ber)
        if not interval:
            return gain
        ahead, behind = (Curve.of(self._records, name) for name in (precoder, over))
        return gain, *gain_interval(ahead, behind, ber)

    def plot(self, ax: Any = None, *, metric: str = "ber") -> Any:
        """Draw ``"ber"`` or ``"ser"``, and return the axes: an array if there are several panels.

        `ax` is a Matplotlib axes, or one for each panel.
        """
        metric = checks.choice("metric", metric, ("ber", "ser"))
        return curves.plot(self._jobs(), ax, metric)

    def to_pandas(self) -> Any:
        """The rows as a ``pandas.DataFrame``."""
        try:
            import pandas
        except ImportError:
            raise ImportError("to_pandas needs pandas: pip install pandas") from None
        return pandas.DataFrame(self.rows).astype(
            dict.fromkeys(("ber", "ber_low", "ber_high", "ser", "margin_db"), float)
        )

    def save_mat(self, path: str | os.PathLike[str]) -> None:
        """Write a MATLAB file with one variable for each column."""
        tables.write_mat(Path(path), self.rows, _MAT_VERSION)

    def save(self, out: str | os.PathLike[str]) -> None:
        """Write the counts, the table and the figure to a folder that holds no other results."""
        with folders.locked(folder := Path(out).expanduser()):
            write_folder(folder, furthest(self._records + store.claim(folder, self._records)))

    def _jobs(self) -> list[curves.Job]:
        return [(record.settings.flat(), record.rows()) for record in self._records]

    def _titles(self) -> str:
        return "; ".join(record.title for record in self._records)

    def _grids(self) -> Iterator[tuple[str, tables.Grid]]:
        jobs = self._jobs()
        extras = curves.unusual_differences([settings for settings, _ in jobs])
        for record, (settings, rows) in zip(self._records, jobs, strict=True):
            done = record.tally.done
            state = "" if record.finished else " (partial)" if done else " (not simulated)"
            title = " ".join([record.title, *(f"{key}={settings.get(key)}" for key in extras)])
            size = f"{done:,} blocks of {settings['slots']:,} slots"
            marks = ["".join(_MARKS[each][0] for each in doubt) for doubt in record.doubts]
            caption = f"{title}: estimator={settings['estimator']}, {size}{state}"
            yield caption, tables.ber_grid(rows, marks)

    def _key(self) -> str:
        cells = "".join(cell for _, grid in self._grids() for line in grid for cell in line[1:])
        known = [*_MARKS.values(), ("none", "means that no errors were seen")]
        return "; ".join(f"{mark} {meaning}" for mark, meaning in known if mark in cells)

    def __repr__(self) -> str:
        parts = [f"{caption}\n{tables.as_text(grid)}" for caption, grid in self._grids()]
        return "\n\n".join([*parts, self._key()]).rstrip()

    def _repr_html_(self) -> str:
        parts = [tables.as_html(grid, caption) for caption, grid in self._grids()]
        return "".join(parts) + f"<p>{html.escape(self._key())}</p>"


def write_folder(folder: Path, records: list[Record], plan: list[Record] | None = None) -> None:
    """Write the counts, the table and the figure to a folder that has been claimed for them."""
    store.write(folder, records, plan)
    tables.write_csv(folder / store.TABLE, Results(records).rows)
    style.save(curves.overview(Results(records)._jobs()), folder / store.FIGURE)


def load_results(path: Any, *more: str | os.PathLike[str]) -> Results:
    """The results in and below one or more folders or patterns, without simulating again.

    A job that is found twice counts once, as far as it got.
    """
    paths = [*path, *more] if isinstance(path, list | tuple) else [path, *more]
    if not paths:
        raise ValueError("Give at least one folder of results.")
    found = (folder for each in paths for folder in _matching(Path(each).expanduser()))
    return Results(furthest(record for folder in found for record in store.read(folder)))


def _matching(pattern: Path) -> list[Path]:
    """The path itself, or those of a pattern's matches that hold results."""
    matches = [] if pattern.exists() else [Path(each) for each in sorted(glob.glob(str(pattern)))]
    return [match for match in matches if store.files_in(match)] or [pattern]
