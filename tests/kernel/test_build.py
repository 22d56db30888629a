"""Building, the cache, and running without a kernel."""

import ctypes
import json
import os
import shutil
import sys

import pytest
from support import ROOT, SMALL_ARGS, case, column, command, run, simulate

import slejax
from slejax._util import cache
from slejax.kernel import build, mirror

SIZE = build.Size("double", 4)
CALL = (
    "import jax, numpy as np, slejax; jax.config.update('jax_enable_x64', True);"
    "H, s = np.eye(2) + 0.9, np.exp(0.25j * np.pi) * np.ones(2);"
    "print(float(slejax.sle_sub(H, s, 'qpsk').iterations)); slejax.zf(H, s, 'qpsk')"
)


@pytest.fixture
def compiler(on_kernel, tmp_path, monkeypatch):
    """A quick stand-in that copies the true library. It returns how often it has been asked to."""
    key = build.load(SIZE).removeprefix("slejax_")
    cached = next((cache.folder() / "kernel").glob(f"{key}-*"))
    script, log = tmp_path / "compiler.sh", tmp_path / "log"
    script.write_text(
        'case "$*" in *-dM*) echo "$FEATURES"; exit;; *-shared*) echo >> ' + f'"{log}";; esac\n'
        f'for last; do :; done; cp "{cached}" "$last"\n'
    )
    log.touch()
    monkeypatch.setenv("CXX", f"sh {script}")
    monkeypatch.setenv("SLEJAX_CACHE", str(tmp_path / "cache"))
    monkeypatch.setattr("jax.ffi.register_ffi_target", lambda *_, **__: None)
    monkeypatch.setattr(build, "_compiler", build._compiler.__wrapped__)
    return lambda: len(log.read_text())


def test_it_is_built_once(compiler):
    assert build.load(SIZE) == build.load(SIZE) and compiler() == 1


def test_all_that_goes_into_it_is_in_its_key(compiler, tmp_path, monkeypatch):
    targets = {build.load(SIZE), build.load(SIZE._replace(users=8))}
    targets.add(build.load(SIZE._replace(real="float")))
    monkeypatch.setenv("FEATURES", "#define __AVX512F__ 1")
    targets.add(build.load(SIZE))
    monkeypatch.setenv("CXX", os.environ["CXX"] + " -g")
    targets.add(build.load(SIZE))
    monkeypatch.setattr("jaxlib.__version__", "0.1")
    targets.add(build.load(SIZE))
    monkeypatch.setattr(build, "SOURCES", shutil.copytree(build.SOURCES, tmp_path / "cpp"))
    assert build.load(SIZE) in targets
    (tmp_path / "cpp" / "slot.h").write_text("// Edited.")
    targets.add(build.load(SIZE))
    assert len(targets) == compiler() == 7


@pytest.mark.parametrize("damage", ["cut", "flipped", "empty", "another's", "folder"])
def test_a_damaged_file_is_never_loaded(damage, compiler, tmp_path, monkeypatch):
    build.load(SIZE)
    (path,) = (tmp_path / "cache" / "kernel").glob("*_double_4-*")
    code = path.read_bytes()
    if damage == "another's":
        path.rename(path.with_name(path.name.replace("_4-", "_8-")))
    elif damage == "folder":
        path.unlink(), path.mkdir()
        monkeypatch.setattr("slejax._util.runtime.say_once", print)  # It cannot be replaced.
    else:
        flipped = code[:9000] + bytes([code[9000] ^ 1]) + code[9001:]
        path.write_bytes({"cut": code[:5000], "flipped": flipped, "empty": b""}[damage])
    build.load(SIZE._replace(users=8) if damage == "another's" else SIZE)
    assert compiler() == 2


def test_a_cache_that_cannot_be_written_costs_only_time(compiler, tmp_path, monkeypatch):
    (tmp_path / "cache").touch()
    monkeypatch.setattr("slejax._util.runtime.say_once", (said := []).append)
    assert build.load(SIZE) and compiler() == 1 and "cannot be written" in said[0]


@pytest.mark.parametrize(
    "script, reason",
    [
        ('for last; do :; done; echo half > "$last"; kill -9 $$', "failed"),
        ("echo 'a.cc: error: too old' >&2; exit 1", "too old"),
        ('for last; do :; done; echo nonsense > "$last"', "could not be loaded"),
    ],
)
def test_a_failed_or_killed_build_spoils_no_later_one(script, reason, compiler, tmp_path):
    working = (tmp_path / "compiler.sh").read_text()
    (tmp_path / "compiler.sh").write_text(working.splitlines()[0] + "\n" + script)
    with pytest.raises(build.BuildError, match=reason):
        build.load(SIZE)
    (tmp_path / "compiler.sh").write_text(working)
    builds = compiler()
    assert build.load(SIZE) == build.load(SIZE) and compiler() == builds + 1


@pytest.mark.parametrize("cure", ["-static-libstdc++", "cache/"])
def test_a_library_that_will_not_load_is_built_another_way(cure, compiler, tmp_path):
    script = tmp_path / "compiler.sh"
    spoil = f'case "$*" in *{cure}*) ;; *) echo nonsense > "$last";; esac\n'
    script.write_text(script.read_text() + spoil)
    assert build.load(SIZE)
    builds = compiler()
    assert build.load(SIZE) and compiler() == builds > 1


def test_a_cached_library_that_will_not_load_here_is_linked_again(compiler, monkeypatch):
    """As when one environment has an older C++ library than the one that filled the cache."""
    usual, load = build.load(SIZE).removeprefix("slejax_"), ctypes.CDLL
    monkeypatch.setattr(ctypes, "CDLL", lambda path: load(path.replace(f"{usual}.so", "none")))
    assert build.load(SIZE) != f"slejax_{usual}" and compiler() == 2


@pytest.mark.thorough
@pytest.mark.parametrize("flag", ["-ffast-math", "-Ofast"])
def test_a_flag_for_fast_mathematics_changes_nothing(flag, on_kernel, tmp_path):
    code = (
        "import jax, numpy as np, slejax; H = np.array([np.eye(2), np.full((2, 2), np.nan)]);"
        "f = jax.jit(lambda H: slejax.ci_opt(H, np.full((2, 1, 2), 1j**0.5), 'qpsk').status);"
        "print(*f(H).ravel());"
        "print(sum([5e-324, 5e-324]))"
    )
    done = run([sys.executable, "-c", code], tmp_path, CXX=f"c++ {flag}")
    assert done.stdout.split() == ["0", str(slejax.Status.INVALID_INPUT.value), "1e-323"]
    assert "CXX" not in done.stderr


def recorded(folder):
    return json.loads((folder / "results.json").read_text())["jobs"][0]["versions"]["precoders"]


def test_without_a_compiler_one_line_says_so_and_the_counts_are_the_same(on_kernel, tmp_path):
    done = run(command("sweep", *SMALL_ARGS, "out=jax"), tmp_path, CXX="false")
    (line,) = (line for line in done.stderr.splitlines() if "CXX" in line)
    assert "'false' does not work" in line and "install g++" in line
    wanted = column(simulate(out=tmp_path / "kernel"), "bit_errors")
    assert column(slejax.load_results(tmp_path / "jax"), "bit_errors") == wanted
    assert [recorded(tmp_path / name) for name in ("jax", "kernel")] == ["jax", "kernel"]


def test_results_record_every_path_that_took_part(on_kernel, tmp_path, monkeypatch):
    simulate(out=tmp_path / "kernel")
    simulate(out=tmp_path / "no rule", precoders="c2po", blocks=1)
    monkeypatch.setenv("SLEJAX_KERNEL", "0")
    simulate(out=tmp_path / "jax", seed=1)
    slejax.load_results(tmp_path / "kernel", tmp_path / "jax").pool().save(tmp_path / "both")
    names = "kernel", "no rule", "jax", "both"
    assert [recorded(tmp_path / name) for name in names] == ["kernel", "jax", "jax", "jax+kernel"]


def test_a_misspelt_switch_is_refused(monkeypatch):
    monkeypatch.setenv("SLEJAX_KERNEL", "off")
    with pytest.raises(ValueError, match="SLEJAX_KERNEL must be 0"):
        slejax.zf(*case("qpsk"), "qpsk")


def test_the_kernel_has_been_matched_to_the_python():
    assert mirror.edited() == [], "Change the C++ alike, if need be, and then run: make mirror"


@pytest.mark.parametrize(
    "old, new, steps",
    [("proposal, 1), 1), 1)", "proposal, 1), 1), 7)", 7), ("A single slot", "One slot", 1)],
)
def test_an_edited_rule_is_what_runs(old, new, steps, on_kernel, tmp_path):
    path = shutil.copytree(ROOT / "slejax", tmp_path / "slejax") / "precoders" / "sle.py"
    assert old in path.read_text()
    path.write_text(path.read_text().replace(old, new))
    done = run([sys.executable, "-c", CALL], tmp_path)
    assert float(done.stdout) == steps
    assert done.stderr.count("no longer matches precoders/sle.py") == (steps == 7)
