"""``slejax-sweep``: one simulation, or with ``-m`` a job for every combination of values."""

import contextlib
import functools
from pathlib import Path
from typing import Any

import jax
from hydra._internal.core_plugins.basic_sweeper import BasicSweeper
from hydra.core.global_hydra import GlobalHydra
from hydra.core.hydra_config import HydraConfig
from hydra.core.override_parser.overrides_parser import OverridesParser
from hydra.experimental.callback import Callback
from hydra.types import RunMode
from omegaconf import DictConfig

from slejax.cli import command
from slejax.link import store
from slejax.link.job import Job
from slejax.link.progress import say
from slejax.link.record import Record, furthest
from slejax.link.results import Results
from slejax.link.runner import run, warn_if_doubtful
from slejax.link.simulate import DEFAULTS, job_with

# Hydra's own end-of-multirun hook is skipped after a failure or Ctrl-C. This always runs.
_at_the_end = contextlib.ExitStack()


def _job(config: DictConfig) -> tuple[Job, Path]:
    keys = command.keys_of(config, DEFAULTS)
    return job_with(**keys), keys["out"]


def _job_folder(out: Path, number: int, job: Job) -> Path:
    return out / f"{number:03d}_K{job.source.K}_{job.mod.name}"


def summarise(records: list[Record], out: Path) -> None:
    """Print the table, the doubts, and where the files are."""
    print(Results(records), flush=True)
    for record in records:
        if record.finished:
            warn_if_doubtful(record)
    print(f"Table: {out / store.TABLE}\nFigure: {out / store.FIGURE}.png (and .pdf)", flush=True)


def _merge(out: Path, records: list[Record], folders: list[Path]) -> None:
    planned = {record.identity() for record in records}
    for folder in folders:
        with contextlib.suppress(ValueError):  # Such a job has not begun, or has said why not.
            records = records + [r for r in store.read(folder) if r.identity() in planned]
    records = furthest(records)
    Results(records).save(out)
    summarise(records, out)


class Planner(Callback):
    """Check every job of a multirun before any begins, and merge them however it ends."""

    def on_multirun_start(self, config: DictConfig, **kwargs: Any) -> None:
        with command.short_errors("sweep"):  # Hydra would turn an exception into a warning.
            loader, out = GlobalHydra.instance().config_loader(), Path(str(config.hydra.sweep.dir))
            in_yaml = [f"{k}={v}" for k, v in (config.hydra.sweeper.get("params") or {}).items()]
            overrides = OverridesParser.create(loader).parse_overrides(
                [*in_yaml, *config.hydra.overrides.task]
            )
            records, folders = [], []
            for number, own in enumerate(BasicSweeper.split_arguments(overrides, None)[0]):
                job, its_out = _job(loader.load_sweep_config(config, list(own)))
                if its_out != out:
                    raise ValueError("A multirun has one out. Give one folder, with out= alone.")
                records.append(Record.start(job.settings()))
                folders.append(_job_folder(out, number, job))
            if len(furthest(records)) < len(records):
                raise ValueError("Two jobs of this multirun are the same. Give each value once.")
            _at_the_end.callback(_merge, out, store.claim(out, records), folders)


@functools.lru_cache(maxsize=1)
def _keep_code_for(K: int, Mt: int) -> None:
    """When the size changes, free the compiled code, which would pile up over a long multirun."""
    jax.clear_caches()


def _task(config: DictConfig) -> None:
    command.prepare_process()
    (job, out), hydra = _job(config), HydraConfig.get()
    if hydra.mode == RunMode.RUN:
        records = store.claim(out, [Record.start(job.settings())])
        _at_the_end.callback(_merge, out, records, [out])
        run(job, out, config.progress)
        return
    _keep_code_for(job.source.K, job.source.Mt)
    try:
        run(job, _job_folder(out, hydra.job.num, job), config.progress)
    except Exception as error:  # The other jobs go on, and Hydra raises the first failure last.
        say(f"Job {hydra.job.num} failed: {command.explain(error, 'sweep')}")
        raise


def main() -> None:
    """Run the command."""
    with command.short_errors("sweep"), _at_the_end:
        command.launch("sweep", _task)
