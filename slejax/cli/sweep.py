"""``slejax-sweep``, ``-power`` and ``-rate``: one job, or with ``-m`` one for every combination."""

import functools
import itertools
import json
from collections.abc import Iterator
from pathlib import Path
from typing import Any

from hydra.core.global_hydra import GlobalHydra
from hydra.core.hydra_config import HydraConfig
from hydra.core.override_parser.overrides_parser import OverridesParser
from hydra.experimental.callback import Callback
from hydra.types import RunMode
from omegaconf import DictConfig

from slejax._util import folders
from slejax._util.progress import say
from slejax.channels.sources import Reader
from slejax.cli import command
from slejax.cli.config import keys_of
from slejax.link.settings import Settings
from slejax.plots import failing
from slejax.results import store
from slejax.results.record import Record
from slejax.results.results import Results, write_figure
from slejax.results.warnings import warn_if_doubtful
from slejax.run.keys import SimulationKeys, StudyKeys
from slejax.run.multirun import Multirun, Ticket, checked_jobs, run_job
from slejax.run.power import PowerKeys
from slejax.run.rates import RateKeys
from slejax.run.runner import Run

_KINDS: dict[str, type[StudyKeys]] = {"sweep": SimulationKeys, "power": PowerKeys, "rate": RateKeys}
_TICKETS = ".jobs.json"
"""How the planner tells a launcher's workers of their jobs. Every start writes it afresh."""
_read = Reader()
_planned_here: list[Multirun] = []


def summarise(records: list[Record], out: Path) -> None:
    """Print the table, the warnings, and where the files are."""
    print(Results(records), flush=True)
    warn_if_doubtful(records)
    users = f" (and {store.USERS_TABLE})" if any(record.by_user for record in records) else ""
    print(f"Table: {out / store.TABLE}{users}")
    print(failing.drawn(out / store.figure_name(records)), flush=True)


def _combinations(config: DictConfig) -> Iterator[list[str]]:
    """The overrides of each job, in an order that is the same at every start."""
    loader, choices = GlobalHydra.instance().config_loader(), {}
    in_yaml = [f"{k}={v}" for k, v in (config.hydra.sweeper.get("params") or {}).items()]
    parser = OverridesParser.create(loader)
    for each in parser.parse_overrides([*in_yaml, *config.hydra.overrides.task]):
        swept, key = each.is_sweep_override(), each.get_key_element()
        if swept and not each.is_discrete_sweep():
            raise ValueError(f"A multirun needs a list or a range, not {each.input_line}.")
        if swept:
            vars(each._value)["shuffle"] = False
        values = each.sweep_string_iterator() if swept else [each.get_value_element_as_str()]
        choices[key] = [f"{key}={value}" for value in values]
    return map(list, itertools.product(*choices.values()))


def _write_tickets(out: Path, overrides: list[list[str]], tickets: list[Ticket]) -> None:
    jobs = {
        repr(sorted(own)): [title, folder and folder.name, planned.flat()]
        for own, (title, folder, planned) in zip(overrides, tickets, strict=True)
    }
    with folders.replacing(out / _TICKETS) as path:
        path.write_text(json.dumps({"format_version": 1, "jobs": jobs}), "utf-8")


@functools.lru_cache(maxsize=1)
def _read_tickets(path: Path, written: int) -> dict[str, Any]:
    return dict(json.loads(path.read_text("utf-8"))["jobs"])


def _ticket(out: Path) -> Ticket:
    """The running job's. Its overrides identify it, whatever number Hydra has given it."""
    hydra, path = HydraConfig.get(), (out / _TICKETS).absolute()
    jobs = _read_tickets(path, path.stat().st_mtime_ns)
    # A shuffled list, as opposed to a shuffled sweep, is not the same text twice.
    found = jobs.get(repr(sorted(hydra.overrides.task))) or list(jobs.values())[hydra.job.num]
    return Ticket(found[0], out / found[1], Settings.from_flat(found[2]))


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


def _plan(config: DictConfig, kind: type[StudyKeys]) -> None:
    out, overrides = Path(str(config.hydra.sweep.dir)), list(_combinations(config))
    loader = GlobalHydra.instance().config_loader()
    configs = [loader.load_sweep_config(config, own) for own in overrides]
    if any(
        own.hydra.sweeper.get("params") != config.hydra.sweeper.get("params") for own in configs
    ):
        raise ValueError("An experiment that is a sweep itself must be run alone.")
    each = [keys_of(own, kind) for own in configs]
    if any(its_out != out for _, its_out in each):
        raise ValueError("A multirun has one out. Give one folder, with out= alone.")
    jobs = checked_jobs((keys for keys, _ in each), out, _read)
    _planned_here.append(multirun := Multirun([job.settings for job in jobs], out))
    command.at_the_end.callback(lambda: summarise(_planned_here.pop().records, out))
    command.at_the_end.enter_context(multirun)
    _write_tickets(out, overrides, multirun.tickets)


class Planner(Callback):
    """Check every job of a multirun before any begins, and merge them however it ends."""

    def __init__(self, command: str = "sweep") -> None:
        self.name = command

    def on_multirun_start(self, config: DictConfig, **kwargs: object) -> None:
        # Hydra would turn an exception into a warning.
        with command.short_errors(self.name, _KINDS[self.name]):
            _plan(config, _KINDS[self.name])
            if "submitit" in config.hydra.launcher._target_:
                _announce_submissions()


def _task(name: str, config: DictConfig) -> None:
    command.prepare_process()
    keys, out = keys_of(config, _KINDS[name])
    if HydraConfig.get().mode == RunMode.RUN:
        run = command.at_the_end.enter_context(Run(keys.job(_read, store.begun(out)), out))
        command.at_the_end.callback(lambda: summarise([run.record], out))
        run.finish(keys.progress)
    else:  # After a failure the other jobs go on, and Hydra raises it last.
        ticket, draw = _ticket(out), _planned_here[0].draw_later if _planned_here else write_figure
        run_job(keys.job(_read, ticket.planned), ticket, keys.progress, draw)


def main() -> None:
    """Run the sweep."""
    command.launch("sweep", SimulationKeys, lambda config: _task("sweep", config))


def power() -> None:
    """Run the study of power."""
    command.launch("power", PowerKeys, lambda config: _task("power", config))


def rate() -> None:
    """Run the study of rates."""
    command.launch("rate", RateKeys, lambda config: _task("rate", config))
