"""Run a multirun's jobs in other processes, as the configuration of Hydra's launcher says."""

import os
from collections.abc import Sequence
from pathlib import Path
from typing import Any

import jax
from omegaconf import DictConfig, OmegaConf

from slejax._util.progress import explain, say
from slejax.cli import process
from slejax.results.config import escaped
from slejax.run.multirun import Task

# Submitit takes these for any cluster, and the rest with the cluster's name in front.
_GENERAL = ("timeout_min", "mem_gb", "nodes", "cpus_per_task", "gpus_per_node", "tasks_per_node")
_GENERAL += ("name", "stderr_to_stdout")  # type: ignore[assignment]
_GPUS = "CUDA_VISIBLE_DEVICES"


class _Worker:
    """Runs one task in a new process, and returns what went wrong if it failed."""

    def __init__(self, restores_gpus: bool = False) -> None:
        self._restores_gpus, self._gpus = restores_gpus, os.environ.get(_GPUS)

    def __call__(self, task: Task) -> str | None:
        if self._restores_gpus:
            os.environ.pop(_GPUS, None)
            os.environ.update({} if self._gpus is None else {_GPUS: self._gpus})
        process.prepare()
        try:
            task.run()
        except Exception as error:  # The other jobs go on.
            return explain(error)
        return None

    def checkpoint(self, task: Task) -> Any:
        """Submitit calls this when Slurm ends a job early. It is queued again, and resumes."""
        from submitit.helpers import DelayedSubmission

        return DelayedSubmission(self, task)


def _by_joblib(tasks: Sequence[Task], options: dict[str, Any]) -> list[str | None]:
    import joblib

    numbers = {k: int(v) for k, v in options.items() if isinstance(v, str) and v.isdigit()}
    parallel = joblib.Parallel(**options | numbers | {"backend": "loky"})
    return list(parallel(joblib.delayed(_Worker())(each) for each in tasks))


def _by_submitit(tasks: Sequence[Task], options: dict[str, Any], cluster: str) -> list[str | None]:
    import submitit

    own = {k if k in _GENERAL else f"{cluster}_{k}": v for k, v in options.items()}
    folder, requeues = own.pop(f"{cluster}_submitit_folder"), own.pop("slurm_max_num_timeout", 0)
    executor = submitit.AutoExecutor(folder, cluster, slurm_max_num_timeout=requeues)
    executor.update_parameters(**own)
    # Here Submitit hides every GPU unless some are asked for. The jobs get those that we would.
    jobs = executor.map_array(_Worker(cluster == "local" and own["gpus_per_node"] is None), tasks)
    ids = dict.fromkeys(job.job_id.partition("_")[0] for job in jobs)
    say(f"Submitted as job {', '.join(ids)}. Logs: {jobs[0].paths.folder}")
    return [job.results()[0] for job in jobs]


def _kind(hydra: DictConfig) -> str:
    return str(hydra.launcher._target_).rpartition(".")[2].removesuffix("Launcher").lower()


def is_chosen(hydra: DictConfig) -> bool:
    """Whether the jobs are to run elsewhere than in this process."""
    if _kind(hydra) != "joblib":
        return _kind(hydra) != "basic"
    import joblib

    return bool(joblib.effective_n_jobs(int(hydra.launcher.n_jobs)) > 1)


def leave_devices_to_jobs() -> None:
    """Plan on the CPU. Only one process can hold a TPU, and a GPU may be set up likewise."""
    jax.config.update("jax_platforms", "cpu")


def launch(tasks: Sequence[Task], hydra: DictConfig, out: Path) -> None:
    """Run all the tasks, and then raise for the first that failed."""
    hydra.sweep.dir = escaped(str(out.absolute()))
    options: Any = OmegaConf.to_container(hydra.launcher, resolve=True)
    kind = _kind(hydra)
    del options["_target_"]
    failures = (
        _by_joblib(tasks, options) if kind == "joblib" else _by_submitit(tasks, options, kind)
    )
    for failure in filter(None, failures):
        raise ValueError(failure)
