"""The table of a simulation's results, and the answers that follow from it."""

import glob
import math
import numbers
import os
import warnings
from collections.abc import Iterable
from pathlib import Path
from typing import Any

import numpy as np

from slejax._util import checks, folders
from slejax._util.keys import documented
from slejax.plots import panels
from slejax.plots.options import NamingKeys, PlotKeys
from slejax.results import exports, printing, store, tables
from slejax.results.gain import Curve, gain_interval
from slejax.results.joining import furthest, in_order, pool
from slejax.results.power import Powers
from slejax.results.record import Record
from slejax.results.study import Row
from slejax.results.titles import titles

_MAT_VERSION = 1  # Columns have only been added.
_REAL_COLUMNS = ("ber", "ber_low", "ber_high", "ser", "margin_db", *Powers.columns[:4])


def _several(value: object) -> list[Any]:
    return list(value) if isinstance(value, list | tuple | range | np.ndarray) else [value]


def _matches(value: object, wanted: object) -> bool:
    as_text = ",".join(f"{x:.12g}" if isinstance(x, numbers.Real) else "" for x in _several(wanted))
    return bool(
        value in (_several(wanted), *_several(wanted)) or ("," in as_text and value == as_text)
    )


class Results:
    """What :func:`simulate` and :func:`load_results` return: a row per job, precoder and SNR."""

    def __init__(self, records: Iterable[Record]) -> None:
        self._records = list(records)

    @property
    def rows(self) -> list[Row]:
        """The rows of ``results.csv``, as dictionaries. An empty cell is None."""
        return [row for record in self._records for row in record.rows()]

    def __add__(self, other: "Results") -> "Results":
        """The jobs of both. One that is in both counts once, as far as it got."""
        if not isinstance(other, Results):
            return NotImplemented
        return Results(in_order(furthest(self._records + other._records)))

    def select(
        self, *, precoder: Any = None, snr_db: Any = None, target_db: Any = None, **settings: Any
    ) -> "Results":
        """The jobs, precoders and SNRs with those values, such as ``K=8, snr_db=[10, 20]``."""
        known = tables.columns([record.settings.flat() for record in self._records])
        for key in settings.keys() - set(known):
            raise checks.unknown("setting", key, [*known, "precoder", "snr_db"])
        chosen = [
            r
            for r in self._records
            if all(_matches(r.settings.flat().get(k), v) for k, v in settings.items())
        ]
        if not chosen:
            raise ValueError(f"No job has {settings}. There are: {self._titles()}.")
        names = [[each.name for each in record.settings.precoders] for record in chosen]
        lines = _places("precoder", precoder, names)
        along = ("snr_db", snr_db) if target_db is None else ("target_db", target_db)
        points = _places(*along, [list(record.settings.snr) for record in chosen])
        parts = [r.part(*own) for r, *own in zip(chosen, lines, points, strict=True) if all(own)]
        if not parts:
            raise ValueError(f"No job has both precoder={precoder!r} and {along[0]}={along[1]!r}.")
        return Results(parts)

    def per_user(self) -> "Results":
        """Each user's error rates, as a job whose `user` counts from 0.

        They are kept where `path_loss_db` has a value for each user.
        """
        return Results(own for record in self._records for own in record.per_user())

    def pool(self) -> "Results":
        """With the jobs that differ only in `seed` joined into one estimate."""
        return Results(pool(self._records))

    def snr_for(self, precoder: str, ber: float) -> float:
        """The SNR in dB that `precoder` needs for that BER.

        It interpolates log BER between two simulated points that both saw errors. If no such pair
        brackets the target, it raises a ``ValueError``: it never extrapolates.
        """
        target, curve = checks.positive("ber", ber), Curve.of(self._records, precoder)
        if len({record.identity("snr", "precoders") for record in self._records}) > 1:
            raise ValueError(f"There are several jobs ({self._titles()}). Use select() or pool().")
        snr = curve.snr_for(target)
        if math.isnan(snr):
            seen = [rate for rate in curve.column("ber") if rate]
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

    @documented(PlotKeys)
    def plot(self, ax: Any = None, **options: Any) -> Any:
        """Draw the curves, and return the axes: an array if there are several panels.

        `ax` is a Matplotlib axes, or one for each panel. Save with ``ax.figure.savefig(path)``.
        """
        from slejax.plots import curves  # With Matplotlib, slow to import.

        return curves.plot(self._jobs(), ax, PlotKeys.of(options, "option"))

    @documented(PlotKeys)
    def save_csv(
        self,
        path: str | os.PathLike[str],
        *,
        metric: str | None = None,
        intervals: bool = False,
        labels: Any = None,
        order: Any = None,
    ) -> list[Path]:
        """Write a row for each SNR and a column for each precoder, for pgfplots or a spreadsheet.

        With several jobs, each gets a file that is named after `path`. Returns the files.
        """
        keys = PlotKeys(metric=metric, intervals=intervals, labels=labels, order=order)
        return exports.write_curves(Path(path).expanduser(), self._jobs(), keys)

    @documented(NamingKeys)
    def save_latex(
        self,
        path: str | os.PathLike[str],
        ber: float = 1e-3,
        over: str | None = None,
        *,
        labels: Any = None,
        order: Any = None,
    ) -> None:
        """Write a booktabs table of :meth:`snr_for` and :meth:`gain_db`, with its interval.

        Unless `over` is given, the gains are over ZF, or else over the first precoder.
        For a study of power, the table has the power at each target instead.
        """
        keys = NamingKeys(labels=labels, order=order)
        if all(record.settings.study == "power" for record in self._records):
            text = exports.power_table(self._jobs(), keys)
        else:
            text = exports.gain_table(self._records, checks.positive("ber", ber), over, keys)
        with folders.replacing(Path(path)) as temporary:
            temporary.write_text(text, "utf-8")

    def to_pandas(self) -> Any:
        """The rows as a ``pandas.DataFrame``."""
        try:
            import pandas
        except ImportError:
            raise ImportError("to_pandas needs pandas: pip install pandas") from None
        frame = pandas.DataFrame(self.rows)
        return frame.astype({name: float for name in _REAL_COLUMNS if name in frame})

    def save_mat(self, path: str | os.PathLike[str]) -> None:
        """Write a MATLAB file with one variable for each column."""
        tables.write_mat(Path(path), self.rows, _MAT_VERSION)

    def save(self, out: str | os.PathLike[str]) -> None:
        """Write the counts, the table and the figure to a folder that holds no other results."""
        with folders.locked(folder := Path(out).expanduser()):
            records = furthest(self._records + store.claim(folder, self._records))
            write_tables(folder, records)
            write_figure(folder, records)

    def _jobs(self) -> list[panels.Job]:
        return [(record.settings.flat(), record.rows()) for record in self._records]

    def _titles(self) -> str:
        return "; ".join(titles([record.settings for record in self._records]))

    def __repr__(self) -> str:
        return printing.as_text(self._records)

    def _repr_html_(self) -> str:
        return printing.as_html(self._records)


def _places(key: str, wanted: object, known: list[list[Any]]) -> list[list[int]]:
    """Where the wanted values are in each job's list."""
    every = list(dict.fromkeys(value for values in known for value in values))
    wanted = every if wanted is None else _several(wanted)
    for value in (value for value in wanted if value not in every):
        raise checks.unknown(key, value, map(str, every))
    return [[i for i, value in enumerate(values) if value in wanted] for values in known]


def write_tables(folder: Path, records: list[Record], plan: list[Record] | None = None) -> None:
    """Write the counts and the tables to a folder that has been claimed for them."""
    store.write(folder, records, plan)
    tables.write_csv(folder / store.TABLE, Results(records).rows)
    if apart := [record for record in records if record.users]:
        tables.write_csv(folder / store.USERS_TABLE, Results(apart).per_user().rows)


def write_figure(folder: Path, records: list[Record]) -> None:
    """Write that folder's figure."""
    from slejax.plots import curves, drawing  # With Matplotlib, slow to import.

    drawing.save(curves.overview(Results(records)._jobs()), folder / store.figure_name(records))


def load_results(path: Any, *more: str | os.PathLike[str]) -> Results:
    """The results in and below one or more folders or patterns, without simulating again.

    A job that is found twice counts once, as far as it got.
    """
    paths = [*path, *more] if isinstance(path, list | tuple) else [path, *more]
    if not paths:
        raise ValueError("Give at least one folder of results.")
    found = [folder for each in paths for folder in _matching(Path(each).expanduser())]
    records = furthest(record for folder in found for record in store.read(folder))
    return Results(in_order(records) if len(found) > 1 else records)


def _matching(pattern: Path) -> list[Path]:
    """The path itself, or those of a pattern's matches that hold results."""
    matches = [] if pattern.exists() else [Path(each) for each in sorted(glob.glob(str(pattern)))]
    return [match for match in matches if store.files_in(match)] or [pattern]
