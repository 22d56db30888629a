"""Where a sweep's time goes, and how its time and memory grow.

Usage: python docs/measure/sweep_cost.py. It times the simulator's private stages, and runs the main
sweep at two sizes, each from an empty cache and then again. It takes about a quarter of an hour.
"""

import os
import subprocess
import sys
import tempfile
import time
import warnings
from pathlib import Path

import jax
import numpy as np

import slejax
from slejax.link.engine import Engine
from slejax.studies.runner import trained
from slejax.studies.simulate import job_with

SWEEP = [sys.executable, Path(__file__).parents[2] / "scripts" / "sweep.py"]


def timed(function, *arguments, **keys):
    start = time.perf_counter()
    out = jax.block_until_ready(function(*arguments, **keys))
    return out, time.perf_counter() - start


def whole_sweep(blocks):
    with tempfile.TemporaryDirectory() as folder:
        for label in (f"{blocks} blocks, first run", "second run"):
            start = time.perf_counter()
            process = subprocess.Popen(
                [*SWEEP, "-m", "K=4,8,12", "mod=qpsk,16qam", f"blocks={blocks}"],
                cwd=folder,
                env={**os.environ, "SLEJAX_CACHE": folder},
                stdout=subprocess.DEVNULL,
                stderr=subprocess.DEVNULL,
            )
            _, status, usage = os.wait4(process.pid, 0)
            assert status == 0
            seconds = time.perf_counter() - start
            print(
                f"{label}: {seconds:.0f} s, peak {usage.ru_maxrss * 1024 / 1e9:.2f} GB", flush=True
            )


def stages(K, mod):
    job, rounds = job_with(K=K, mod=mod), []
    engine = Engine(job, {"sle_net": trained(job.recipe("sle_net"), False, False)})
    for turn in range(16):
        traffic, link = timed(engine.draw, turn * engine.size)
        precoders = 0
        for entry in job.precoders:
            sent, seconds = timed(engine.precode, entry, traffic, engine.sigma[0], engine.size)
            precoders += seconds
            link += timed(engine.count, traffic, sent, engine.sigma)[1]
        rounds.append(link / precoders)
    print(
        f"K={K} {mod}: drawing, detecting and counting over precoding {np.median(rounds[1:]):.2f}"
    )


def growth():
    sizes = [(100, 8000), (400, 8000), (100, 32_000), (10_000, 50)]
    turns = [
        [timed(slejax.simulate, blocks=b, slots=s, progress=False)[1] / (b * s) for b, s in sizes]
        for _ in range(3)  # The first turn compiles.
    ]
    for (blocks, slots), seconds in zip(sizes, np.mean(turns[1:], 0), strict=True):
        print(f"{blocks:,} blocks of {slots:,} slots: {seconds * 1e6:.1f} µs a slot", flush=True)


warnings.simplefilter("ignore")
whole_sweep(100)
whole_sweep(10)
with jax.enable_x64(True):
    for case in ((4, "qpsk"), (4, "16qam"), (8, "qpsk"), (8, "16qam"), (12, "qpsk"), (12, "16qam")):
        stages(*case)
growth()
