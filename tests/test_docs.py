"""The documentation's examples run, and it leaves nothing public out."""

import re
import runpy
from unittest import mock

import nbclient
import nbformat
import pytest
from support import RELEASE, ROOT, simulate, slow

import slejax

PAGES = [ROOT / "README.md", ROOT / "CHANGELOG.md", *sorted((ROOT / "docs").glob("*.md"))]


def quick(code):
    code = code.replace(
        'out="direct"', 'out="direct", blocks=400, slots=50, training={"steps": 100}'
    )
    return code.replace("K=[4, 8]", "K=[4], snr=[0, 10, 20], blocks=40, slots=200")


def figures_of(name, folder):
    """Run a notebook in that folder, and count the figures that it shows."""
    notebook = nbformat.read(ROOT / "docs" / "examples" / name, 4)
    for cell in notebook.cells:
        cell.source = quick(cell.source)
    nbclient.NotebookClient(notebook, timeout=400).execute(cwd=folder)
    outputs = [output for cell in notebook.cells for output in cell.get("outputs", [])]
    return sum("image/png" in output.get("data", {}) for output in outputs)


@pytest.mark.thorough
def test_tutorial(tmp_path):
    assert figures_of("tutorial.ipynb", tmp_path) == 2
    assert "Proposed" in (tmp_path / "gains.tex").read_text() and (tmp_path / "ber.pdf").exists()


@pytest.mark.thorough
def test_the_notebook_trains_a_network_that_beats_sle_net(tmp_path, monkeypatch):
    monkeypatch.setenv("XLA_FLAGS", "")  # The quick compiler spoils the gradient of its own loss.
    assert figures_of("network.ipynb", tmp_path) == 3
    ser = {
        r["precoder"]: r["ser"]
        for r in slejax.load_results(tmp_path / "direct").select(snr_db=20).rows
    }
    assert ser["sle_net_ser"] < ser["ci_mmse"] and ser["Direct"] < ser["rzf"]
    results = slejax.load_results(tmp_path / "network").select(snr_db=20)
    margins = {row["precoder"]: row["margin_db"] for row in results.rows}
    assert margins["sle_net"] < margins["Mine"] < margins["ci_opt"]
    assert "???" not in (tmp_path / "network" / "config.yaml").read_text()


@pytest.mark.thorough
def test_the_default_loss_of_the_notebooks_network_survives_the_quick_compiler():
    cell = nbformat.read(ROOT / "docs" / "examples" / "network.ipynb", 4).cells[1]
    exec(cell.source.removeprefix("%%writefile my_network.py"), found := {"__name__": __name__})
    params = slejax.train_net("qpsk", 4, variant=found["Mine"](), steps=40)
    first, last = params.learning_curve[:, 1]
    assert last < first


def test_reflecting_surface(monkeypatch):
    monkeypatch.setattr("jax.config.update", lambda *_: None)  # x64 is on, for this test alone.
    found = runpy.run_path(str(ROOT / "docs" / "examples" / "reflecting_surface.py"))
    assert found["after"] > 1.5 * found["before"]


@pytest.mark.thorough
def test_the_sensing_notebook(tmp_path):
    assert figures_of("sensing.ipynb", tmp_path) == 2 and (tmp_path / "trade_off.pdf").exists()


@pytest.mark.thorough
def test_the_eavesdropper_is_nulled():
    rows = runpy.run_path(str(ROOT / "docs" / "examples" / "eavesdropper.py"))["results"].rows
    optimum, nulling = rows[1], rows[3]
    assert optimum["leak"] == pytest.approx(1, abs=0.15) and nulling["leak"] < 1e-20
    assert optimum["ber"] < nulling["ber"] < 0.01


def example(page):
    return quick("\n".join(re.findall(r"```python\n(.*?)```", page.read_text(), re.DOTALL)))


@pytest.mark.figures
def test_the_developers_examples_add_a_precoder_and_a_study(tmp_path):
    with mock.patch.dict("slejax.studies.registry.STUDIES"):
        exec(example(ROOT / "docs" / "development.md"), found := {})
        found["peaks"].save(tmp_path)
        rows = slejax.load_results(tmp_path).rows
    H, _, s, *_ = found["draw"](found["job"].link, 0, 40)
    wanted = (abs(slejax.zf(H, s, "qpsk").x) ** 2).max(-1).mean()
    assert rows[0]["peak_low"] < rows[0]["peak"] == pytest.approx(wanted)
    assert rows[2]["peak"] != rows[3]["peak"] and (tmp_path / "peak.png").exists()
    assert not found["nudge"](H, s, "qpsk").status.any()


@pytest.mark.parametrize(
    "page",
    slow([p for p in PAGES if example(p) and p.stem != "development"], ROOT / "docs/networks.md"),
    ids=lambda p: p.name,
)
def test_python_examples(page, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    monkeypatch.setattr("jax.config.update", lambda *_: None)
    (tmp_path / "example.py").write_text(example(page))
    assert "slejax" in runpy.run_path("example.py")


def test_every_public_name_key_and_column_is_documented(monkeypatch, capsys):
    words = set(
        re.findall(
            r"\w+", " ".join(re.findall(r"`([^`\n]+)`", "".join(p.read_text() for p in PAGES)))
        )
    )
    public = {*slejax.__all__, *vars(slejax.Results), *vars(slejax.Modulation), *simulate().rows[0]}
    for study in ("power", "rates"):
        public |= {*slejax.load_results(RELEASE / "third" / study).rows[0]}
    monkeypatch.setattr("slejax.cli.process.prepare", lambda: None)
    monkeypatch.setattr("sys.argv", ["slejax", "--help"])
    for script in ROOT.glob("scripts/*.py"):
        with pytest.raises(SystemExit):
            runpy.run_path(str(script), run_name="__main__")
        keys = re.findall(r"^  ([\w.]+)=", capsys.readouterr().out, re.MULTILINE)
        assert keys
        public.update(keys)
    assert sorted({name.split(".")[-1] for name in public if name[0] != "_"} - words) == []


@pytest.mark.parametrize("page", PAGES, ids=lambda page: page.name)
def test_files_that_the_docs_name_exist(page):
    named = re.findall(r"`(\w+/[\w/]+\.py)`", page.read_text())
    assert [n for n in named if not ((ROOT / n).exists() or (ROOT / "slejax" / n).exists())] == []


def anchors(page):
    headings = re.findall(r"^#+ (.*)", page.read_text(), re.MULTILINE)
    return {re.sub(r"[^\w -]", "", each).lower().replace(" ", "-") for each in headings}


@pytest.mark.parametrize("page", PAGES, ids=lambda page: page.name)
def test_links(page):
    for path, anchor in re.findall(r"\]\((?!http)([^)#]*)#?([^)]*)\)", page.read_text()):
        target = page.parent / path if path else page
        assert target.exists() and (not anchor or anchor in anchors(target)), (path, anchor)
