"""The time of a default study of rates over that of error rates, at K = 8 with 16QAM.

Usage: python docs/measure/rate_time.py. It takes a few minutes. The two take turns.
"""

import os
import subprocess
import sys
import tempfile
import time
from pathlib import Path

import numpy as np

import slejax

SCRIPTS, SEEDS = Path(__file__).parents[2] / "scripts", 5


def seconds(function, *arguments, **keys):
    start = time.perf_counter()
    function(*arguments, **keys)
    return time.perf_counter() - start


def command(name, cache, seed):
    with tempfile.TemporaryDirectory() as out:
        words = [sys.executable, SCRIPTS / f"{name}.py", "K=8", "mod=16qam", f"seed={seed}"]
        settings = {"env": os.environ | {"SLEJAX_CACHE": cache}, "capture_output": True}
        return seconds(subprocess.run, [*words, f"out={out}"], check=True, **settings)


def report(title, pairs):
    rates, errors = np.transpose(pairs)
    times = f"{np.median(rates):.1f} s against {np.median(errors):.1f} s"
    print(f"{title}: {times}, {np.median(rates / errors):.1f} times", flush=True)


first, later = [], []
for seed in range(SEEDS):
    with tempfile.TemporaryDirectory() as one, tempfile.TemporaryDirectory() as other:
        for pairs in first, later:
            pairs.append((command("rate", one, seed), command("sweep", other, seed)))
report("The command, with an empty cache", first)
report("The command again", later)

keys, again = {"K": 8, "mod": "16qam", "progress": False}, []
for seed in range(SEEDS):
    for _ in range(2):
        pair = [seconds(f, seed=seed, **keys) for f in (slejax.simulate_rate, slejax.simulate)]
    again.append(pair)
report("A second call in Python", again)
