"""``slejax-sweep`` and ``slejax-power``: one job, or with ``-m`` one for every combination."""

import functools
import itertools
from collections.abc import Iterator
from pathlib import Path
from typing import Any

import jax
from hydra.core.global_hydra import GlobalHydra
from hydra.core.hydra_config import HydraConfig
from hydra.core.override_parser.overrides_parser import OverridesParser
from hydra.experimental.callback import Callback
from hydra.types import RunMode
from omegaconf import DictConfig

from slejax.channels.sources import Reader
from slejax.cli import command
from slejax.cli.config import keys_of
from slejax.link.job import Job
from slejax.results import store
from slejax.results.record import Record
from slejax.results.results import Results
from slejax.results.warnings import warn_if_doubtful
from slejax.run.keys import SimulationKeys
from slejax.run.multirun import Multirun, job_folder
from slejax.run.power import PowerKeys
from slejax.run.progress import say
from slejax.run.runner import Run

_read = Reader()
_KINDS: dict[str, Any] = {"sweep": SimulationKeys, "power": PowerKeys}


def _job(name: str, number: int, config: DictConfig) -> tuple[Job, Path]:
    keys, out = keys_of(config, _KINDS[name])
    return keys.job(_read, store.begun(out, number)), out


def summarise(records: list[Record], out: Path) -> None:
    """Print the table, the doubts, and where the files are."""
    print(Results(records), flush=True)
    for record in records:
        if record.finished:
            warn_if_doubtful(record)
    users = f" (and {store.USERS_TABLE})" * any(record.users for record in records)
    print(f"Table: {out / store.TABLE}{users}")
    print(f"Figure: {out / store.figure_name(records)}.png (and .pdf)", flush=True)


def _combinations(config: DictConfig) -> Iterator[DictConfig]:
    """The configuration of each job, in the order in which Hydra numbers them."""
    loader, choices = GlobalHydra.instance().config_loader(), {}
    in_yaml = [f"{k}={v}" for k, v in (config.hydra.sweeper.get("params") or {}).items()]
    parser = OverridesParser.create(loader)
    for each in parser.parse_overrides([*in_yaml, *config.hydra.overrides.task]):
        swept, key = each.is_sweep_override(), each.get_key_element()
        if swept and not each.is_discrete_sweep():
            raise ValueError(f"A multirun needs a list or a range, not {each.input_line}.")
        values = each.sweep_string_iterator() if swept else [each.get_value_element_as_str()]
        choices[key] = [f"{key}={value}" for value in values]
    for overrides in itertools.product(*choices.values()):
        yield loader.load_sweep_config(config, list(overrides))


def _announce_submissions() -> None:
    """Hydra's launcher waits in silence, and a user needs the job's id to watch or cancel it."""
    import submitit

    submit = submitit.Executor.map_array

    def announced(*arguments: Any) -> Any:
        jobs = submit(*arguments)
        ids = dict.fromkeys(job.job_id.partition("_")[0] for job in jobs)
        say(f"Submitted as job {', '.join(ids)}. Logs: {jobs[0].paths.folder}")
        return jobs

    submitit.Executor.map_array = announced  # type: ignore[assignment]
    command.at_the_end.callback(setattr, submitit.Executor, "map_array", submit)


class Planner(Callback):
    """Check every job of a multirun before any begins, and merge them however it ends."""

    def __init__(self, command: str = "sweep") -> None:
        self.name = command

    def on_multirun_start(self, config: DictConfig, **kwargs: Any) -> None:
        # Hydra would turn an exception into a warning.
        with command.short_errors(self.name, _KINDS[self.name]):
            out, jobs = Path(str(config.hydra.sweep.dir)), []
            for number, own in enumerate(_combinations(config)):
                job, its_out = _job(self.name, number, own)
                if its_out != out:
                    raise ValueError("A multirun has one out. Give one folder, with out= alone.")
                jobs.append(job.settings)
            multirun = command.at_the_end.enter_context(Multirun(jobs, out))
            command.at_the_end.callback(lambda: summarise(multirun.merge(), out))
            if "submitit" in config.hydra.launcher._target_:
                _announce_submissions()


@functools.lru_cache(maxsize=1)
def _keep_code_for(K: int, Mt: int) -> None:
    """When the size changes, free the compiled code, which would pile up over a long multirun."""
    jax.clear_caches()


def _task(name: str, config: DictConfig) -> None:
    command.prepare_process()
    hydra = HydraConfig.get()
    job, out = _job(name, 0 if hydra.mode == RunMode.RUN else hydra.job.num, config)
    if hydra.mode == RunMode.RUN:
        run = command.at_the_end.enter_context(Run(job, out))
        command.at_the_end.callback(lambda: summarise([run.record], out))
        run.finish(config.progress)
        return
    _keep_code_for(job.source.K, job.source.Mt)
    try:
        with Run(job, job_folder(out, hydra.job.num)) as run:
            run.finish(config.progress)
    except Exception as error:  # The other jobs go on, and Hydra raises the first failure last.
        say(f"Job {hydra.job.num} failed: {command.explain(error)}")
        raise


def main() -> None:
    """Run the sweep."""
    command.launch("sweep", SimulationKeys, lambda config: _task("sweep", config))


def power() -> None:
    """Run the study of power."""
    command.launch("power", PowerKeys, lambda config: _task("power", config))
