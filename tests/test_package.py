"""The package as it is installed."""

import shutil
import sys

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
    code = f"import sys, slejax.cli.sweep; print(*{slow} & sys.modules.keys())"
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
    assert "no longer matches" not in run(arguments, elsewhere, PYTHONPATH=str(site)).stderr
    assert len(slejax.load_results(elsewhere / "outputs").rows) == 3
