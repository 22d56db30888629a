import pytest

from slejax.cli import process, studies


@pytest.fixture
def in_process(tmp_path, monkeypatch):
    """Run a command here, where the code is already imported and traced."""
    monkeypatch.chdir(tmp_path)
    monkeypatch.setattr(process, "prepare", lambda: None)
    return lambda *arguments, main=studies.sweep: main(arguments)
