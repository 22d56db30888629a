"""The table of a simulation's results, and the answers that follow from it."""

import glob
import os
from collections.abc import Iterable
from pathlib import Path
from typing import Any

from slejax._util import folders
from slejax._util.options import documented
from slejax.plots import failing, wording
from slejax.plots.along import Job
from slejax.plots.options import NamingOptions, PlotOptions
from slejax.results import config, exports, printing, selecting, store, tables
from slejax.results.gain import Curve, gain_interval, warn_if_coarse
from slejax.results.joining import each_once, furthest, in_order, pool
from slejax.results.links import Group, as_jobs, links
from slejax.results.naming import as_curves, rows_by_method, told_apart
from slejax.results.titles import titles
from slejax.studies.record import Record, Row

_MAT_VERSION = 1  # Columns have only been added.


class Results:
    """What :func:`simulate` and :func:`load_results` return: a row per job, precoder and SNR."""

    def __init__(self, records: Iterable[Record]) -> None:
        self._records = told_apart(records)

    @property
    def rows(self) -> list[Row]:
        """The rows of ``results.csv``, as dictionaries. An empty cell is None."""
        return [row for record in self._records for row in rows_by_method(record)]

    def __add__(self, other: "Results") -> "Results":
        """The jobs of both. One that is in both counts once, as far as it got.

        Figures, tables and gains join the jobs that describe one link.
        """
        if not isinstance(other, Results):
            return NotImplemented
        return Results(in_order(each_once(self._records + other._records)))

    def select(
        self, *, precoder: Any = None, snr_db: Any = None, target_db: Any = None, **settings: Any
    ) -> "Results":
        """The jobs, precoders and SNRs with those values, such as ``K=8, snr_db=[10, 20]``."""
        level = ("snr_db", snr_db) if target_db is None else ("target_db", target_db)
        return Results(selecting.select(self._records, settings, precoder, level))

    def per_user(self) -> "Results":
        """Each user's error rates or achievable rates, as a job whose `user` counts from 0.

        Error rates are kept where `path_loss_db` has a value for each user. A capacity has none.
        """
        for title, record in zip(titles(self._records), self._records, strict=True):
            if not record.by_user():
                raise ValueError(
                    f"{title} has no results for each user. Error rates need one path_loss_db for "
                    "each user, even if all are 0. The capacity is a bound on their sum alone."
                )
        return Results(own for record in self._records for own in record.per_user())

    def pool(self) -> "Results":
        """Join the jobs that differ only in `seed` into one estimate."""
        return Results(pool(self._records))

    def snr_for(
        self, precoder: str, ber: float | None = None, *, rate: float | None = None
    ) -> float:
        """The SNR in dB that `precoder` needs for that BER, or for that `rate` in bits a slot.

        It interpolates between two simulated points, which for a BER both saw errors, and warns if
        they are too far apart. If no such pair brackets the target, it raises a ``ValueError``.
        """
        target, curve = (link := self._link())[0].target(ber, rate), Curve.of(link, precoder)
        snr = curve.needs(target)
        warn_if_coarse(target, curve)
        return snr

    def gain_db(
        self,
        precoder: str,
        over: str,
        ber: float | None = None,
        *,
        rate: float | None = None,
        interval: bool = False,
    ) -> Any:
        """How many dB less `precoder` needs than `over`, for that BER or rate. See :meth:`snr_for`.

        With `interval`, the result is ``(gain, low, high)``, with a 95% interval that includes
        the error of interpolating between the SNRs. Its ``paired`` says whether both
        curves come from the same draws. If not, the interval is wider, and there is a warning.
        """
        target = (link := self._link())[0].target(ber, rate)
        ahead, behind = Curve.pair(link, precoder, over)
        gain = behind.needs(target) - ahead.needs(target)
        warn_if_coarse(target, ahead, behind)
        return gain_interval(ahead, behind, target) if interval else gain

    @documented(PlotOptions)
    def plot(self, ax: Any = None, **options: Any) -> Any:
        """Draw the curves, and return the axes: an array if there are several panels.

        `ax` is a Matplotlib axes, or one for each panel. Save with ``ax.figure.savefig(path)``.
        """
        from slejax.plots import curves  # With Matplotlib, slow to import.

        checked = PlotOptions.of(options, "option")
        return curves.plot(self._jobs(checked), ax, checked)

    @documented(PlotOptions)
    def save_csv(
        self,
        path: str | os.PathLike[str],
        *,
        metric: str | None = None,
        x: str | None = None,
        intervals: bool = False,
        labels: Any = None,
        order: Any = None,
    ) -> list[Path]:
        """Write a row for each SNR and a column for each precoder, for pgfplots or a spreadsheet.

        With several jobs, each gets a file that is named after `path`. Returns the files.
        """
        options = PlotOptions(metric=metric, x=x, intervals=intervals, labels=labels, order=order)
        return exports.write_curves(Path(path).expanduser(), self._jobs(options), options)

    @documented(NamingOptions)
    def save_latex(
        self,
        path: str | os.PathLike[str],
        ber: float | None = None,
        over: str | None = None,
        *,
        rate: float | None = None,
        metric: str | None = None,
        labels: Any = None,
        math_labels: Any = None,
        order: Any = None,
    ) -> None:
        """Write a booktabs table of :meth:`snr_for` and :meth:`gain_db`, with its interval.

        Unless given, `ber` is 1e-3, and the gains are `over` ZF, or else over the first precoder.
        For a study of power, or one of rates without a `rate`, it has the values at each level.
        So it has for a `metric` of yours.
        """
        options = NamingOptions(labels=labels, math_labels=math_labels, order=order)
        if len({record.study for record in self._records}) > 1:
            raise ValueError("These results mix several studies. Use select(study=...).")
        if metric is not None and (ber, rate, over) != (None, None, None):
            raise ValueError("A metric's table has no gains. Leave ber, rate and over out.")
        found = links(as_curves(self._records))
        target = None if metric else self._records[0].table_target(ber, rate, over)
        if target is None:
            text = exports.level_table(found, options, metric)
        else:
            text = exports.gain_table(found, target, over, options)
        with folders.replacing(Path(path)) as temporary:
            temporary.write_text(text, "utf-8")

    def to_pandas(self) -> Any:
        """The rows as a ``pandas.DataFrame``."""
        try:
            import pandas
        except ImportError:
            raise ImportError("to_pandas needs pandas: pip install pandas") from None
        frame = pandas.DataFrame(self.rows)
        measured = {
            name for record in self._records for name in (*record.columns, *record.metric_columns)
        }
        return frame.astype({name: float for name in measured if frame[name].isna().all()})

    def save_mat(self, path: str | os.PathLike[str]) -> None:
        """Write a MATLAB file with one variable for each column."""
        tables.write_mat(Path(path), self.rows, _MAT_VERSION)

    def save(self, out: str | os.PathLike[str]) -> None:
        """Write the counts, the table and the figure to a folder that holds no other results."""
        with folders.locked(folder := Path(out).expanduser()):
            records = furthest(self._records + store.claim(folder, self._records))
            write_tables(folder, records)
            write_figure(folder, records)

    def _jobs(self, options: PlotOptions | None = None) -> list[Job]:
        """What a figure with these options draws."""
        records, compare = self._records, options.compare if options else False
        along = [*wording.X_LABELS] if all(len(record.levels) == 1 for record in records) else []
        records = as_curves(records, [*along, options.x] if options and options.x else along)
        found = links(records, () if isinstance(compare, bool) else compare)
        return [job for link in found for job in as_jobs(link)]

    def _link(self) -> Group:
        link, *others = links(as_curves(self._records))
        if others:
            jobs = "; ".join(titles(self._records))
            raise ValueError(f"There are several jobs ({jobs}). Use select() or pool().")
        return link

    def __repr__(self) -> str:
        return printing.as_text(self._records)

    def _repr_html_(self) -> str:
        return printing.as_html(self._records)


def write_tables(folder: Path, records: list[Record], plan: list[Record] | None = None) -> None:
    """Write the counts, the configuration and the tables to a folder that was claimed for them."""
    store.write(folder, records, plan)
    config.write_jobs(folder, records)
    tables.write_csv(folder / store.TABLE, Results(records).rows)
    if apart := [record for record in records if record.by_user()]:
        tables.write_csv(folder / store.USERS_TABLE, Results(apart).per_user().rows)


def write_figure(folder: Path, records: list[Record]) -> None:
    """Write that folder's figure, or say why not."""
    with failing.or_warn(stem := folder / records[0].study):
        from slejax.plots import curves  # With Matplotlib, slow to import.

        curves.save_overview(Results(records)._jobs(), stem)


def load_results(path: Any, *more: str | os.PathLike[str]) -> Results:
    """The results in and below one or more folders or patterns, without simulating again.

    A job that is found twice counts once, as far as it got.
    """
    paths = [*path, *more] if isinstance(path, list | tuple) else [path, *more]
    if not paths:
        raise ValueError("Give at least one folder of results.")
    found = [folder for each in paths for folder in _matching(Path(each).expanduser())]
    records = each_once(record for folder in found for record in store.read(folder))
    return Results(in_order(records) if len(found) > 1 else records)


def _matching(pattern: Path) -> list[Path]:
    """The path itself, or those of a pattern's matches that hold results."""
    matches = [] if pattern.exists() else [Path(each) for each in sorted(glob.glob(str(pattern)))]
    return [match for match in matches if store.files_in(match)] or [pattern]
