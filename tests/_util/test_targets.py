"""Objects by their import paths."""

import functools

import networks
import numpy as np
import pytest
from support import column, simulate


def test_a_function_may_have_the_name_of_its_own_file(tmp_path, monkeypatch):
    (package := tmp_path / "some_ideas").mkdir()
    (package / "__init__.py").write_text("from .mine import mine")
    (package / "mine.py").write_text("def mine(H, s, mod): return s @ H.conj()")
    (package / "broken.py").write_text("import no_such_package")
    monkeypatch.syspath_prepend(tmp_path)
    results = simulate(precoders=["mrt", "some_ideas.mine"], snr=5, out=tmp_path / "a")
    assert len(set(column(results, "bit_errors"))) == 1
    assert "mine: some_ideas.mine\n" in (tmp_path / "a" / "config.yaml").read_text()
    with pytest.raises(ValueError, match="no_such_package"):
        simulate(precoders="some_ideas.broken.f")


def test_a_target_is_called_once_it_has_its_arguments():
    step = {"_target_": "fractions.Fraction.from_float", "_args_": [0.5]}
    later = {"_target_": "numpy.real", "_partial_": True}
    precoders = {
        "built": {
            "_target_": "networks.matched",
            "tilt": {"_target_": "builtins.float", "_args_": [step]},
            "shape": later,
        },
        "plain": functools.partial(networks.matched, tilt=0.5, shape=np.real),
        "mrt": "mrt",
    }
    built, plain, mrt = column(simulate(precoders=precoders, snr=10), "bit_errors")
    assert built == plain != mrt
