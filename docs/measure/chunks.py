"""Count the programs, the waits and the host's time of a chunk, on whatever device JAX has.

Usage: python docs/measure/chunks.py [K=12] [accelerator]. With the last word a CPU takes an
accelerator's way through the code. The job has 16QAM and the default precoders. Its plain blocks
are included, and the first chunks, which compile, are not.
"""

import contextlib
import itertools
import sys
import tempfile
import threading
import time
import weakref
from pathlib import Path

import jax
import numpy as np

import slejax
from slejax.run import runner

SKIPPED, COUNTED = 8, 8
K = next((int(word[2:]) for word in sys.argv if word.startswith("K=")), 12)
if "accelerator" in sys.argv:
    jax.default_backend = lambda: "gpu"
seen, waits, marks = weakref.WeakValueDictionary(), [], []


def counting(function):
    """A wait is a call in which the host asks for an array that it has not had yet."""

    def counted(value, *more, **keys):
        arrays = (a for a in jax.tree.leaves(value) if isinstance(a, jax.Array))
        if new := {id(a): a for a in arrays if id(a) not in seen}:
            seen.update(new)
            waits.append(sum(a.nbytes for a in new.values()))
        return function(value, *more, **keys)

    return counted


def host_seconds():
    """The processor time of Python's threads. XLA computes on others, but for tiny programs."""
    clocks = (time.pthread_getcpuclockid(thread.ident) for thread in threading.enumerate())
    return sum(map(time.clock_gettime, clocks))


@contextlib.contextmanager
def track(*_):
    """In place of the progress bar. Times are taken first, and then the counts."""
    chunks = itertools.count(1)

    def update(done, total):
        chunk = next(chunks)
        if chunk in (SKIPPED, SKIPPED + COUNTED):
            marks.append((done, host_seconds(), time.process_time()))
        if chunk == SKIPPED + COUNTED:
            options = jax.profiler.ProfileOptions()
            options.python_tracer_level = 0
            jax.profiler.start_trace(folder, profiler_options=options)
            np.asarray, jax.device_get = counting(np.asarray), counting(jax.device_get)
            jax.block_until_ready = counting(jax.block_until_ready)
        if chunk == SKIPPED + 2 * COUNTED:
            marks.append(list(waits))
            jax.profiler.stop_trace()
            raise KeyboardInterrupt

    yield update


runner.track = track
with tempfile.TemporaryDirectory() as folder:
    with contextlib.suppress(KeyboardInterrupt):
        slejax.simulate(K=K, mod="16qam", estimator="importance", blocks=10**7, progress=False)
    profile = jax.profiler.ProfileData.from_file(str(next(Path(folder).rglob("*.xplane.pb"))))
programs = 0
for line in (line for plane in profile.planes for line in plane.lines):
    calls = sorted((e.start_ns, e.end_ns) for e in line.events if e.name.startswith("PjitFunction"))
    # JAX records a call twice, one within the other.
    programs += sum(b[0] >= a[1] for a, b in itertools.pairwise([(0, 0), *calls]))
(blocks, host, whole), waits = np.subtract(marks[1], marks[0]), marks[2]
print(f"blocks a chunk: {blocks / COUNTED:.0f}")
print(f"programs a chunk: {programs / COUNTED:.1f}")
print(f"waits a chunk: {len(waits) / COUNTED:.1f}")
print(f"kB read a chunk: {sum(waits) / COUNTED / 1e3:.0f}")
print(f"host's µs a block: {1e6 * host / blocks:.2f}")
print(f"host's % of the processor time: {100 * host / whole:.2f}")
