"""What several test files share. Reusing one shape keeps the compiling short."""

import contextlib
import csv
import functools
import inspect
import json
import os
import subprocess
import sys
from pathlib import Path
from unittest import mock

import draws
import jax
import literal
import numpy as np
import pytest

import slejax
from slejax import Status
from slejax.link.measure import Sample
from slejax.link.sums import Summing
from slejax.studies.errors import ErrorOptions
from slejax.studies.job import plan

ROOT = Path(__file__).parent.parent
BLOCKS, SLOTS, K, MT = 4, 30, 4, 5
TOLERANCE = {True: 1e-6, False: 1e-2}  # With and without x64.
RELEASE = ROOT / "tests" / "release"
# The precoders that work slot by slot, all of which the kernel runs, and then the slow solvers.
INVERTING = ["zf", "sle_sub", "sle_net", "sle_cf", "ci_cf", "sle_net_plus"]
SIGNED = ["mrt", "rzf", "ci_mmse"]
ALL = [*INVERTING, "ci_opt", *SIGNED]
FURTHER = ["robust_rzf", "robust_ci_mmse", "sle_net_ser", "thp", "vp"]
COSTLY = ["ci_blp", "ci_constrained", "squid", "c2po", "dfrc", "ci_dfrc"]
SMALL = {"K": 4, "snr": [0, 10, 20], "blocks": 40, "slots": 200, "precoders": ["zf", "sle_cf"]}
SMALL_ARGS = ["K=4", "snr=[0,10,20]", "blocks=40", "slots=200", "precoders=[zf,sle_cf]"]


def slow(cases, *which):
    """The cases of a test, of which those named run only under make thorough."""
    assert set(which) <= set(cases)
    return [pytest.param(c, marks=[pytest.mark.thorough] * (c in which)) for c in cases]


def shared(name):
    """A file of reference data, which lies beside the checkout if it is there at all."""
    path = ROOT.parent / "shared" / "data" / name
    if not path.exists():
        pytest.skip(f"no reference file {name}")
    return path


def case(mod, seed=0, blocks=BLOCKS, slots=SLOTS, K=K, Mt=MT):
    rng = np.random.default_rng(seed)
    return literal.rayleigh(rng, blocks, K, Mt), rng.choice(literal.points(mod), (blocks, slots, K))


def each_slot(function, H, s):
    return np.array([[function(h, slot) for slot in block] for h, block in zip(H, s, strict=True)])


def random_weights(variant, mod, K=K):
    rng = np.random.default_rng(1)
    shapes = {"log_tau": (5, 2 * K), "log_b": (5,)}
    if variant == "sle_net_plus":
        shapes = {f"log_{name}": (5,) for name in ("focus", "risen", "memory", "stride")}
    weights = {k: rng.normal(-0.5, 0.2, shape).astype("f4") for k, shape in shapes.items()}
    return slejax.NetParams(weights, variant, mod, K, MT, 5, "{}", 0, 0)


def precoder(name, mod, K=K):
    """Any of ours as a function of (H, s)."""
    takes = inspect.signature(function := getattr(slejax, name)).parameters
    extra = {"noise_var": 0.1} if "noise_var" in takes else {}
    if "params" in takes:
        extra["params"] = random_weights(name, mod, K)
    return functools.partial(function, mod=mod, **extra)


def check_certificates(H, s, mod, best, x64):
    """OK must be true, as float64 sees the returned x. Returns the share of usable slots."""
    with jax.enable_x64(x64):
        out = jax.tree.map(np.asarray, slejax.ci_opt(H, s, mod))
    assert np.isfinite(out.x).all()
    ok, allowed = out.status == Status.OK, TOLERANCE[x64]
    for at in zip(*np.nonzero(ok), strict=True):
        omega = literal.factors(H[at[:-1]], s[at], out.x[at].astype(complex), mod)
        assert abs(omega.min() / best[at] - 1) < allowed
        assert (omega[~literal.split(s[at], mod)[1]] / omega.min() - 1 < allowed).all()
    assert not (out.status[best > 0.01] == Status.INFEASIBLE).any()
    return ok[best > 0.01]


@contextlib.contextmanager
def compiling():
    """Yields a list that grows whenever any thread lowers a program."""
    events = []

    def listen(event, *_, **names):
        if event.endswith("jaxpr_to_mlir_module_duration"):
            events.append(names)

    jax.monitoring.register_event_duration_secs_listener(listen)
    try:
        yield events
    finally:
        jax.monitoring.unregister_event_duration_listener(listen)


@contextlib.contextmanager
def interrupted(after):
    """Press Ctrl-C when a run has counted at least so many blocks."""

    @contextlib.contextmanager
    def track(*_):
        def update(done, total):
            if done >= after:
                raise KeyboardInterrupt

        yield update

    with mock.patch("slejax.run.runner.track", track), pytest.raises(KeyboardInterrupt):
        yield


def drawn(**keys):
    """The blocks that `simulate` counts on."""
    return draws.plain(**{**SMALL, **keys})


def given(**keys):
    """The channels and symbols that `simulate` hands to a user's precoder."""
    calls = []

    def spy(H, s, mod):
        calls.append((H, s))
        return s @ H.conj()

    blocks = simulate(precoders=slejax.from_numpy(spy), **keys).rows[0]["blocks"]
    return map(np.array, zip(*calls[-blocks:], strict=True))


def job(**keys):
    """A job that has been checked and not run, for the tests that look inside."""
    return plan(ErrorOptions(**{**SMALL, **keys}))


def link(**keys):
    return job(**keys).link


def recipe(precoder, **keys):
    return link(precoders=precoder, **keys).precoders[0].recipe


def summed(values, trajectory=1, first=0, others=()):
    """The sums of blocks ``(blocks, precoders, levels)`` of unit weight, from block `first` on."""
    values, summing = np.asarray(values)[..., None], Summing(trajectory, False)
    sample = Sample(values, np.ones_like(values), dict.fromkeys(others, 0 * values))
    stop = first + len(values)
    return summing.read(summing.tables(sample, first, first, stop), sample, first, stop)


def table(path):
    with path.open(encoding="utf-8") as file:
        return list(csv.DictReader(file))


def simulate(**keys):
    return slejax.simulate(**{**SMALL, "progress": False, **keys})


def sweep(**keys):
    return slejax.sweep(**{**SMALL, "progress": False, **keys})


def weighted(**keys):
    return simulate(**{"blocks": None, "slots": None, **keys})


def column(results, key, **where):
    return [row[key] for row in results.rows if all(row[k] == v for k, v in where.items())]


def is_by_this_jax(folder):
    """Another JAX rounds the noise in its own way, so one error in a million can come or go."""
    stored = json.loads((folder / "results.json").read_text())["jobs"][0]
    return stored["versions"]["jax"].split(".")[:2] == jax.__version__.split(".")[:2]


def command(script, *arguments):
    return [sys.executable, str(ROOT / "scripts" / f"{script}.py"), *map(str, arguments)]


def run(arguments, cwd, ok=True, **environment):
    done = subprocess.run(
        arguments,
        cwd=cwd,
        env={**os.environ, **environment},
        capture_output=True,
        text=True,
        errors="replace",
        timeout=500,
    )
    assert (done.returncode == 0) == ok, done.stdout + done.stderr
    assert "Traceback" not in done.stderr, done.stderr
    return done
