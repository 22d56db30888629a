"""The documentation's examples run, and it leaves nothing public out."""

import re
import runpy

import nbclient
import nbformat
import pytest
from support import ROOT, simulate

import slejax
from slejax.channels.sources import OPTIONS
from slejax.cli.plot import ExportKeys
from slejax.net.training import TrainKeys
from slejax.reproduce.benchmark import BenchKeys
from slejax.reproduce.paper import PaperKeys
from slejax.run.keys import SimulationKeys
from slejax.run.power import PowerKeys

PAGES = [ROOT / "README.md", *sorted((ROOT / "docs").glob("*.md"))]


def quick(code):
    return code.replace("K=[4, 8]", "K=[4], snr=[0, 10, 20], blocks=40, slots=200")


def test_tutorial(tmp_path):
    notebook = nbformat.read(ROOT / "docs" / "examples" / "tutorial.ipynb", 4)
    for cell in notebook.cells:
        cell.source = quick(cell.source)
    nbclient.NotebookClient(notebook, timeout=400).execute(cwd=tmp_path)
    outputs = [output for cell in notebook.cells for output in cell.get("outputs", [])]
    assert sum("image/png" in output.get("data", {}) for output in outputs) == 2
    assert "Proposed" in (tmp_path / "gains.tex").read_text() and (tmp_path / "ber.pdf").exists()


def test_reflecting_surface(monkeypatch):
    monkeypatch.setattr("jax.config.update", lambda *_: None)  # x64 is on, for this test alone.
    found = runpy.run_path(str(ROOT / "docs" / "examples" / "reflecting_surface.py"))
    assert found["after"] > 1.5 * found["before"]


@pytest.mark.parametrize(
    "page", [p for p in PAGES if "```python" in p.read_text()], ids=lambda p: p.name
)
def test_python_examples(page, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    monkeypatch.setattr("jax.config.update", lambda *_: None)
    code = "\n".join(re.findall(r"```python\n(.*?)```", page.read_text(), re.DOTALL))
    (tmp_path / "example.py").write_text(quick(code))
    assert ("nudge" if page.stem == "development" else "slejax") in runpy.run_path("example.py")


def test_every_public_name_key_and_column_is_documented():
    words = set(
        re.findall(
            r"\w+", " ".join(re.findall(r"`([^`\n]+)`", "".join(p.read_text() for p in PAGES)))
        )
    )
    public = {*slejax.__all__, *vars(slejax.Results), *vars(slejax.Modulation), *simulate().rows[0]}
    for kind in (
        SimulationKeys,
        TrainKeys,
        PaperKeys,
        BenchKeys,
        ExportKeys,
        PowerKeys,
        *OPTIONS.values(),
    ):
        public |= kind.defaults().keys()
    assert sorted({name.split(".")[-1] for name in public if name[0] != "_"} - words) == []


@pytest.mark.parametrize("page", PAGES, ids=lambda page: page.name)
def test_links(page):
    targets = re.findall(r"\]\((?!http|#)([^)#]+)", page.read_text())
    assert [target for target in targets if not (page.parent / target).exists()] == []
