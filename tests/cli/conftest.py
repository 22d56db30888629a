import runpy

import pytest
from support import ROOT


@pytest.fixture
def in_process(tmp_path, monkeypatch):
    """Run a script here, where the code is already imported and traced."""
    monkeypatch.chdir(tmp_path)
    monkeypatch.setattr("slejax.cli.process.prepare", lambda: None)  # The process is pytest's.

    def run(*arguments, script="sweep"):
        monkeypatch.setattr("sys.argv", [script, *arguments])
        runpy.run_path(str(ROOT / "scripts" / f"{script}.py"), run_name="__main__")

    return run
