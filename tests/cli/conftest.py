import sys

import pytest

from slejax.cli import sweep


@pytest.fixture
def in_process(tmp_path, monkeypatch):
    """Run a command here, where the code is already imported and traced."""
    monkeypatch.chdir(tmp_path)
    monkeypatch.setenv("HYDRA_FULL_ERROR", "0")  # So that it is restored afterwards.
    monkeypatch.setattr(sweep.command, "prepare_process", lambda **_: None)
    monkeypatch.setattr("gc.freeze", lambda: None)

    def call(*arguments, main=sweep.main):
        monkeypatch.setattr(sys, "argv", ["sweep", *arguments])
        main()

    return call
