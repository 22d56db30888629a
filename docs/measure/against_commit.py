"""Time this checkout against any commit, turn by turn.

Usage: python docs/measure/against_commit.py COMMIT [work ...], in a git clone. The last release is
8342bae. Every measurement is a new process. All of them take about half an hour. On a noisy
machine, name the same work several times.
"""

import os
import subprocess
import sys
import tempfile
import time
from pathlib import Path

import numpy as np

from slejax.precoders.catalogue import SLOT_RULES

ROOT = Path(__file__).parents[2]
SWEEP = ["-m", "K=4,8,12", "mod=qpsk,16qam"]
FROM_PYTHON = "import slejax; slejax.sweep(K=[4, 8, 12], mod=['qpsk', '16qam'])"
START = """
import time, warnings, jax, numpy as np, slejax
warnings.simplefilter("ignore")
jax.config.update("jax_enable_x64", True)
def timed(function, *arguments, **keys):
    start = time.perf_counter()
    jax.block_until_ready(function(*arguments, **keys))
    return time.perf_counter() - start
"""
DRAW = """
def draw(mod, K, Mt, blocks, slots, dtype="c16"):
    rng = np.random.default_rng(K)
    H = rng.normal(size=(blocks, K, Mt, 2)) @ [1, 1j]
    s = rng.choice(slejax.modulation(mod).points, (blocks, slots, K))
    return jax.device_put(H.astype(dtype)), jax.device_put(s.astype(dtype)), mod
"""
CALLS = """
for blocks, slots in (4, 100), (4, 101):
    print(timed(slejax.ci_opt, *draw("8psk", 8, 8, blocks, slots)))
"""
NOTEBOOK = """
import functools, jax.numpy as jnp
def ridge(H, s, mod, a):
    return s @ jnp.linalg.solve(H @ H.conj().T + a / 30 * jnp.eye(len(H)), H).conj()
def descent(H, s, mod, a):
    def step(i, x):
        return x + a * (s - x @ H.T) @ H.conj() / jnp.linalg.norm(H) ** 2
    return jax.lax.fori_loop(0, 20, step, 0 * s @ H.conj())
@slejax.from_rule
def rule(V, outer, a):
    return 1 + outer * jnp.maximum(-a * V.sum(1) / jnp.diag(V), 0)
for function in ridge, descent, rule:
    for a in 0.41, 0.42, 0.43, 0.44, 0.45, 0.46:
        own = ["zf", functools.partial(function, a=a)]
        print(timed(lambda: slejax.simulate(precoders=own, progress=False).rows))
"""
# It prints the median elapsed and processor time of each case, in µs a slot.
CASES = """
from slejax.net.modules import first_weights
@slejax.from_rule
def rule(V, outer):
    return 1 + outer * jax.numpy.maximum(-0.5 * V.sum(1) / jax.numpy.diag(V), 0)
def function(name, mod, K):
    more = {"noise_var": 0.01} if name in ("rzf", "ci_mmse", "squid") else {}
    if "net" in name:
        weights = first_weights(name, 5, K)
        more = {"params": slejax.NetParams(weights, name, mod, K, K, 5, "{}", 0, 0)}
    if name == "sinr_beamformer":
        return lambda H, s, mod: slejax.sinr_beamformer(H, 10.0)
    if name in ("per_antenna", "constant_envelope", "one_bit"):
        name, more = "ci_constrained", {"transmitter": name}
    precoder = rule if name == "rule" else getattr(slejax, name)
    return lambda *inputs: precoder(*inputs, **more)
for name, *case in cases:
    call, inputs, times = function(name, *case[:2]), draw(*case), []
    # The first few calls pay for fresh memory, which can double a short one.
    while len(times) < 8 or np.sum(times[1:], 0)[0] < 1:
        start = time.process_time()
        times.append((timed(call, *inputs), time.process_time() - start))
    print(*np.median(times[1:], 0) * 1e6 / case[3] / case[4])
"""


def run(tree, folder, *arguments, **more):
    """What the process printed, its seconds, and its peak memory in GB."""
    environment = {**os.environ, "PYTHONPATH": str(tree), "SLEJAX_CACHE": str(folder), **more}
    environment.pop("PYTHONDONTWRITEBYTECODE", None)  # It would double the time of imports.
    start = time.perf_counter()
    with subprocess.Popen(
        [sys.executable, *arguments],
        cwd=folder,
        env=environment,
        stdout=subprocess.PIPE,
        stderr=subprocess.DEVNULL,
    ) as process:
        printed = process.stdout.read()
        _, status, used = os.wait4(process.pid, 0)
    assert status == 0
    return printed, time.perf_counter() - start, used.ru_maxrss * 1024 / 1e9


def waits(labels, tree, folder, *arguments, **environment):
    """The same command once for each label, starting from an empty cache."""
    for label in labels:
        _, seconds, peak = run(tree, folder, *arguments, **environment)
        yield {f"{label} (s)": seconds, f"{label} (GB)": peak}


def sweep(tree, folder):
    return waits(["empty cache", "cached"], tree, folder, tree / "scripts/sweep.py", *SWEEP)


def deep(tree, folder):
    command = tree / "scripts/sweep.py", "K=12", "mod=16qam", "target_width=0.05"
    return waits(["empty cache", "cached"], tree, folder, *command)


def notebook(tree, folder):
    """Each of the three is simulated once, and then five more times with another number."""
    times = np.array(run(tree, folder, "-c", START + NOTEBOOK)[0].split(), float).reshape(3, -1)
    labels = (f"{name} with a new number (s)" for name in ("ridge", "descent", "rule"))
    yield dict(zip(labels, np.median(times[:, 1:], 1), strict=True))


def chunks(tree, folder):
    """A chunk's cost to the host, where the CPU takes its own way and then an accelerator's."""
    for way, keys in ("own way", ["K=12"]), ("as an accelerator", ["K=4", "accelerator"]):
        printed = run(tree, folder, ROOT / "docs/measure/chunks.py", *keys)[0].decode()
        lines = (line.rpartition(":") for line in printed.splitlines())
        yield {f"{way}, {what}": float(value) for what, _, value in lines}


def without_kernel(tree, folder):
    command = tree / "scripts/sweep.py", *SWEEP
    return waits(["empty cache"], tree, folder, *command, SLEJAX_KERNEL="0")


def count(tree, folder):
    command = tree / "scripts/sweep.py", *SWEEP, "estimator=count"
    return waits(["empty cache", "cached"], tree, folder, *command)


def python(tree, folder):
    return waits(["first process", "second process"], tree, folder, "-c", FROM_PYTHON)


def others(tree, folder):
    """The other default jobs, and two that search: with a user's precoder, and with csi_error."""
    (folder / "ideas.py").write_text("def mine(H, s, mod): return s @ H.conj()")
    for script, *keys in [
        ["rate"],
        ["power"],
        ["sweep", "K=4", "precoders=[zf,ideas.mine]"],
        ["sweep", "K=4", "Mt=8", "csi_error=0.02", "precoders=[zf]"],
    ]:
        labels = (f"{' '.join([script, *keys])}, {when}" for when in ("first", "cached"))
        yield from waits(labels, tree, folder, tree / f"scripts/{script}.py", *keys)


def usage(tree, folder):
    turns = [run(tree, folder, tree / "scripts/sweep.py", "--help")[1] for _ in range(7)]
    yield {"--help (s)": np.median(turns)}


def calls(tree, folder):
    turns = [run(tree, folder, "-c", START + DRAW + CALLS)[0].split() for _ in range(4)]
    labels = "first ci_opt, cache filled (s)", "one more slot (s)"
    yield dict(zip(labels, np.median(np.array(turns[1:], float), 0), strict=True))


def timed(tree, folder, cases, clock, **environment):
    printed = run(tree, folder, "-c", f"{START}{DRAW}cases = {cases}{CASES}", **environment)[0]
    times = np.array(printed.split(), float).reshape(-1, 2)[
        :, ["elapsed", "processor"].index(clock)
    ]
    yield {f"{' '.join(map(str, c))}, {clock} µs": t for c, t in zip(cases, times, strict=True)}


def optimum(tree, folder):
    """A case is a precoder, the modulation, K, Mt, the blocks and the slots."""
    shapes = (2048, 16), (8, 8000)
    cases = [("ci_opt", "8psk", K, K, *shape) for shape in shapes for K in (8, 12, 20)]
    return timed(tree, folder, cases, "elapsed")


def kernel(tree, folder):
    cases = []
    for name in "sle_cf", "ci_opt":
        for mod, dtype in ("16qam", "c16"), ("8psk", "c8"):
            cases += [(name, mod, K, K, 8, 8000, dtype) for K in (8, 12, 20)]
    cases += [(name, "8psk", K, K, 2, 8000) for K in (32, 64) for name in SLOT_RULES]
    cases += [("zf", "8psk", 16, 1024, 2, 2000), ("ci_opt", "8psk", 64, 64, 64, 16)]
    return timed(tree, folder, cases, "elapsed")


def definition(tree, folder):
    cases = [(name, "8psk", K, K, 4, 8000) for K in (8, 12, 20) for name in [*SLOT_RULES, "rule"]]
    cases += [(name, "qpsk", 16, 64, 4, 1000) for name in ("squid", "c2po")]
    for name in "per_antenna", "constant_envelope", "one_bit":
        cases += [(name, "qpsk", 16, 64, 4, 100)]
    cases += [("ci_blp", "qpsk", 12, 12, 32, 16), ("sinr_beamformer", "qpsk", 8, 8, 2048, 1)]
    return timed(tree, folder, cases, "processor", SLEJAX_KERNEL="0")


def memory(tree, folder):
    found = {}
    for K in 20, 64:
        call = f"timed(slejax.ci_opt, *draw('8psk', {K}, {K}, 8, 8000))"
        peaks = [run(tree, folder, "-c", START + DRAW + call)[2] for _ in range(2)]
        found[f"ci_opt at K = {K}, peak (GB)"] = peaks[1]
    yield found


WORK = sweep, deep, notebook, without_kernel, count, python, others, usage, calls, optimum, kernel
WORK += definition, memory, chunks
WORK = {work.__name__: work for work in WORK}
if len(sys.argv) < 2 or not set(sys.argv[2:]) <= WORK.keys():
    sys.exit(f"{__doc__}The work may be: {', '.join(WORK)}.")
_, commit, *chosen = sys.argv

with tempfile.TemporaryDirectory() as name:
    old = Path(name) / "old"
    subprocess.run(["git", "clone", "-q", ROOT, old], check=True)
    subprocess.run(["git", "checkout", "-q", commit], cwd=old, check=True)
    (old / "slejax" / "conf").symlink_to(old / "conf")
    subprocess.run([sys.executable, "-m", "compileall", "-q", old / "slejax", ROOT / "slejax"])
    print(f"{'':64}{commit:>10}{'now':>10}{'ratio':>10}")
    for work in chosen or WORK:
        turns = (WORK[work](tree, Path(tempfile.mkdtemp(dir=name))) for tree in (old, ROOT))
        for before, now in zip(*turns, strict=True):
            for label, value in before.items():
                row = f"{work + ': ' + label:64}{value:10.3f}{now[label]:10.3f}"
                print(f"{row}{now[label] / value:10.2f}", flush=True)
