"""Objects by their import paths."""

import fractions

import pytest

from slejax._util import targets


def test_a_function_may_have_the_name_of_its_own_file(tmp_path, monkeypatch):
    (package := tmp_path / "some_ideas").mkdir()
    (package / "__init__.py").write_text("from .mine import mine")
    (package / "mine.py").write_text("def mine(): return 1")
    (package / "broken.py").write_text("import no_such_package")
    monkeypatch.syspath_prepend(tmp_path)
    mine = targets.imported("precoder", "some_ideas.mine")
    assert mine() == 1 and targets.path_of(mine) == "some_ideas.mine"
    with pytest.raises(ValueError, match="no_such_package"):
        targets.imported("precoder", "some_ideas.broken.f")


def test_a_target_is_called_once_it_has_its_arguments():
    half = {"_target_": "fractions.Fraction.from_float", "_args_": [0.5]}
    assert targets.built("x", [half]) == [fractions.Fraction(1, 2)]
    fixed = targets.built("x", {"_target_": "statistics.variance", "xbar": half})
    assert fixed([0, 1]) == 0.5
    assert targets.built("x", {**half, "_partial_": True})() == 0.5
