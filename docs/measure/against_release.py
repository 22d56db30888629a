"""Time this checkout against an earlier commit, turn by turn.

Usage: python docs/measure/against_release.py [work ...], in a git clone with the ``bench`` extra.
Every measurement is a new process. All of them take about half an hour.
"""

import csv
import os
import subprocess
import sys
import tempfile
import time
from pathlib import Path

import numpy as np

RELEASE, ROOT = "8775fbc", Path(__file__).parents[2]
SWEEP = ["-m", "K=4,8,12", "mod=qpsk,16qam"]
START = """
import time, warnings, jax, numpy as np, slejax
warnings.simplefilter("ignore")
jax.config.update("jax_enable_x64", True)
def timed(function, *arguments, **keys):
    start = time.perf_counter()
    jax.block_until_ready(function(*arguments, **keys))
    return time.perf_counter() - start
"""
CALLS = """
rng = np.random.default_rng(0)
H = rng.normal(size=(5, 8, 8)) + 1j * rng.normal(size=(5, 8, 8))
s = rng.choice(slejax.modulation("8psk").points, (5, 101, 8))
for blocks, slots in (4, 100), (4, 101), (5, 100):
    print(timed(slejax.ci_opt, H[:blocks], s[:blocks, :slots], "8psk"))
"""
SHORT_BLOCKS = """
slejax.simulate(K=12, blocks=500, slots=16, progress=False)
keys = dict(K=12, blocks=20000, slots=16, progress=False)
print(np.median([timed(slejax.simulate, **keys) for _ in range(5)]))
"""


def run(tree, folder, *arguments):
    """What the process printed, its seconds, and its peak memory in GB."""
    environment = {**os.environ, "PYTHONPATH": str(tree), "SLEJAX_CACHE": str(folder)}
    start = time.perf_counter()
    with subprocess.Popen(
        [sys.executable, *arguments],
        cwd=folder,
        env=environment,
        stdout=subprocess.PIPE,
        stderr=subprocess.DEVNULL,
    ) as process:
        printed = process.stdout.read()
        _, status, usage = os.wait4(process.pid, 0)
    assert status == 0
    return printed, time.perf_counter() - start, usage.ru_maxrss * 1024 / 1e9


def sweep(tree, folder):
    """In the release, the default is the same count of 100 blocks."""
    found = {}
    for name, keys in ("count", ["blocks=100", "slots=8000"]), ("default", []):
        if keys or tree == ROOT:
            (own := folder / name).mkdir()
            runs = [run(tree, own, tree / "scripts" / "sweep.py", *SWEEP, *keys) for _ in range(2)]
        for label, (_, seconds, peak) in zip(("empty cache", "cached"), runs, strict=True):
            found |= {f"{name}, {label} (s)": seconds, f"{name}, {label} (GB)": peak}
    return found


def calls(tree, folder):
    turns = [run(tree, folder, "-c", START + CALLS)[0].split() for _ in range(3)]
    labels = "first ci_opt (s)", "one more slot (s)", "one more block (s)"
    return dict(zip(labels, np.median(np.array(turns, float), 0), strict=True))


def short_blocks(tree, folder):
    return {"once compiled (s)": float(run(tree, folder, "-c", START + SHORT_BLOCKS)[0])}


def peers(tree, folder):
    part = ["part=precoders"] * (tree == ROOT)
    run(tree, folder, tree / "scripts" / "bench.py", "K=[8,12,20]", "out=bench", *part)
    with (folder / "bench" / "bench.csv").open() as file:
        rows = [row for row in csv.DictReader(file) if row["ratio"] and row["method"] != "numba"]
    return {
        f"best peer over {own}, K = {K}": min(
            float(row["ratio"]) for row in rows if (row["against"], row["K"]) == (own, K)
        )
        for own in ("sle_cf", "ci_opt")
        for K in ("8", "12", "20")
    }


WORK = {work.__name__: work for work in (sweep, calls, short_blocks, peers)}

with tempfile.TemporaryDirectory() as name:
    old = Path(name) / "release"
    subprocess.run(["git", "clone", "-q", ROOT, old], check=True)
    subprocess.run(["git", "checkout", "-q", RELEASE], cwd=old, check=True)
    (old / "slejax" / "conf").symlink_to(old / "conf")
    print(f"{'':48}{RELEASE:>10}{'now':>10}{'ratio':>10}")
    for work in sys.argv[1:] or WORK:
        before, now = (WORK[work](tree, Path(tempfile.mkdtemp(dir=name))) for tree in (old, ROOT))
        for label, value in before.items():
            row = f"{work + ': ' + label:48}{value:10.3f}{now[label]:10.3f}"
            print(f"{row}{now[label] / value:10.2f}", flush=True)
