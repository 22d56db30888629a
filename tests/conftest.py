import gc
import os
import shutil

import jax
import jaxlib
import matplotlib
import pytest
from matplotlib import pyplot

from slejax.link import engine

gc.set_threshold(100_000)  # Tracing makes many objects, and little garbage.
matplotlib.use("agg")
os.environ["OPENBLAS_NUM_THREADS"] = "1"  # In commands. The workers fill the cores already.
os.environ["XLA_PYTHON_CLIENT_PREALLOCATE"] = "false"  # The workers and commands share a GPU.
os.environ.pop("MPLBACKEND", None)  # The notebook needs its own.
# The tests' arrays are tiny, so nearly all their time is compiling, which these flags cut to a
# sixth. Set XLA_FLAGS, even to nothing, to test the code that users get; some tests always do.
os.environ.setdefault(
    "XLA_FLAGS",
    "--xla_backend_optimization_level=0 --xla_cpu_parallel_codegen_split_count=1"
    + " --xla_gpu_autotune_level=0"
    + " --xla_cpu_use_fusion_emitters=false" * jaxlib.__version__.startswith("0.10."),
)


@pytest.fixture(scope="session", autouse=True)
def private_cache(tmp_path_factory):
    """One fresh cache for all workers and commands, so that each program is compiled once."""
    base = tmp_path_factory.getbasetemp()
    folder = (base.parent if "PYTEST_XDIST_WORKER" in os.environ else base) / "cache"
    os.environ["SLEJAX_CACHE"] = str(folder)
    # JAX's own cache serves plain calls too, so the tests use it in place of the simulator's.
    os.environ["JAX_COMPILATION_CACHE_DIR"] = str(folder / "jax")
    os.environ["JAX_PERSISTENT_CACHE_MIN_COMPILE_TIME_SECS"] = "0"
    jax.config.update("jax_compilation_cache_dir", str(folder / "jax"))
    os.environ["JAX_TRACEBACK_IN_LOCATIONS_LIMIT"] = "0"  # Lowering is quicker without them.
    jax.config.update("jax_traceback_in_locations_limit", 0)
    jax.config.update("jax_persistent_cache_min_compile_time_secs", 0)


@pytest.fixture(autouse=True)
def double_precision():
    with jax.enable_x64(True):
        yield
    pyplot.close("all")


@pytest.fixture(autouse=True)
def folders_without_figures(request, monkeypatch):
    """Drawing would take most of the time of a test that only needs a folder's counts."""
    if not request.node.get_closest_marker("figures"):
        monkeypatch.setattr("slejax.plots.curves.save_overview", lambda jobs, stem: None)


@pytest.fixture
def on_cpu():
    if jax.default_backend() != "cpu":
        pytest.skip("about a CPU's way through the code")


@pytest.fixture
def on_kernel(on_cpu, monkeypatch):
    """A kernel that fails to build must fail its tests, and not hand them to the definition."""
    if not os.environ.get("CXX") and not any(map(shutil.which, ["c++", "g++", "clang++"])):
        pytest.skip("no C++ compiler")
    monkeypatch.setenv("SLEJAX_KERNEL", "1")
    monkeypatch.setattr("slejax._util.runtime.say_once", pytest.fail)


@pytest.fixture
def on_definition(monkeypatch):
    monkeypatch.setenv("SLEJAX_KERNEL", "0")


@pytest.fixture
def small_chunks(monkeypatch):
    """A CPU's chunks on any device, so that a short job can be interrupted."""
    monkeypatch.setattr(engine, "chunk_blocks", lambda measure, _: engine.small_chunk(measure))


@pytest.fixture(params=["on_kernel", "on_definition"])
def either_path(request):
    request.getfixturevalue(request.param)
    return request.param
