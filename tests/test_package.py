"""The package as it is installed."""

import os
import re
import shutil
import sys

import pytest
from support import ROOT, SMALL_ARGS, run

import slejax


def test_importing_changes_nothing(tmp_path):
    code = (
        "import jax; before = dict(jax.config.values); import slejax;"
        "assert {k: jax.config.values[k] for k in before} == before; assert not jax.live_arrays()"
    )
    run([sys.executable, "-c", code], tmp_path)


def test_slow_imports_wait_until_they_are_needed(tmp_path):
    slow = {"matplotlib", "flax", "optax", "h5py", "rich", "clarabel", "scipy.io", "scipy.special"}
    code = f"import sys, slejax.cli.studies; print(*{slow} & sys.modules.keys())"
    assert run([sys.executable, "-c", code], tmp_path).stdout.split() == []


def test_the_wheel_works_from_any_folder(tmp_path):
    source, site, elsewhere = (tmp_path / name for name in ("source", "site", "elsewhere"))
    for name in ("slejax", "conf"):
        shutil.copytree(ROOT / name, source / name)
    for name in ("pyproject.toml", "README.md"):
        shutil.copy(ROOT / name, source)
    elsewhere.mkdir()
    pip = [sys.executable, "-m", "pip", "--quiet"]
    run([*pip, "wheel", "--no-deps", "--no-build-isolation", source], tmp_path)
    run([*pip, "install", "--no-deps", "--target", site, *tmp_path.glob("*.whl")], tmp_path)
    shipped = {path.relative_to(site / "slejax") for path in (site / "slejax").rglob("*")}
    assert {path.relative_to(ROOT) for path in ROOT.glob("conf/**/*.yaml")} <= shipped
    for pattern in ("**/*.py", "kernel/cpp/*", "kernel/*.json"):
        assert {p.relative_to(ROOT / "slejax") for p in ROOT.glob(f"slejax/{pattern}")} <= shipped

    (elsewhere / "where.py").write_text(
        "import slejax, slejax.conf\n"
        f"assert slejax.conf.__file__.startswith({str(site)!r})\nzf = slejax.zf\n"
    )
    arguments = [site / "bin" / "slejax-sweep", *SMALL_ARGS, "precoders=[where.zf]"]
    path = os.pathsep.join(filter(None, [str(site), os.environ.get("PYTHONPATH")]))
    assert "no longer matches" not in run(arguments, elsewhere, PYTHONPATH=path).stderr
    assert len(slejax.load_results(elsewhere / "outputs").rows) == 3


@pytest.mark.skipif(not shutil.which("make"), reason="no make")
def test_ci_takes_the_newest_python_that_is_allowed_or_says_that_it_cannot():
    limit = re.search(r'requires-python = .*<3\.(\d+)"', (ROOT / "pyproject.toml").read_text())[1]
    said = run(["make", "-s", "-o", ".venv/bin/uv", "newest", "NEWEST_PYTHON=false"], ROOT).stdout
    assert "NOT TESTED" in said and f"python3.{int(limit) - 1} is not installed" in said
