"""A resumed or merged precoder is the one that was counted."""

import runpy
import shutil
from functools import partial

import numpy as np
import pytest
from support import RELEASE, column, job, simulate

import slejax


def code(function):
    return job(precoders=[function]).settings.precoders[0].code


def leaking(leak):
    return lambda H, s, mod: np.asarray(s) @ np.asarray(H).conj() + leak() * np.asarray(s)


def two_arguments(H, s, mod, a=0, b=0):
    return s @ H.conj() + a * s + b * s.conj()


class Model:
    def __init__(self, value):
        self.weights = np.array([value])

    def __call__(self, H, s, mod):
        return s @ H.conj() + self.weights * s


def defined(text):
    exec(text, space := {"np": np})
    return space["f"]


def noisy(value):
    weights = {"w": np.array([value])}
    return lambda H, s, mod: weights["w"] * s + np.random.default_rng().random()


@pytest.mark.parametrize(
    "make",
    [
        lambda v: leaking(lambda a=np.full(4, v): a),  # noqa: B008
        lambda v: leaking(lambda: {"a": (np.float32(v),)}["a"][0]),
        lambda v: partial(two_arguments, **{"ab"[v]: 0.5}),
        Model,
        lambda v: defined(f"def f(H, s, mod): return s @ H.conj() {'+-'[v]} s"),
        lambda v: defined(f"def f(H, s, mod): return s * (1 + (abs(H).max() > {v + 90}))"),
        lambda v: slejax.from_rule(lambda V, outer, a=np.arange(8) * v: 1 + a),  # noqa: B008
        lambda v: slejax.from_numpy(Model(v)),
        noisy,
    ],
)
def test_whatever_changes_the_precoder_changes_its_fingerprint(make):
    assert code(make(0)) == code(make(0)) != code(make(1))


def test_a_log_of_calls_or_a_comment_does_not():
    calls = []
    logged = leaking(lambda: calls.append(1) or 0.5)
    assert code(logged) == code(logged)
    assert code(defined("def f(H, s, mod): return s")) == code(
        defined("def f(H, s, mod): return s  #")
    )


def test_a_changed_precoder_is_neither_resumed_nor_merged(tmp_path):
    simulate(precoders=[Model(0)], out=tmp_path / "a")
    with pytest.raises(ValueError, match="their code differ"):
        simulate(precoders=[Model(1)], out=tmp_path / "a")
    simulate(precoders=[Model(1)], out=tmp_path / "b")
    assert len(slejax.load_results(tmp_path).rows) == 6


def test_a_released_folder_of_a_users_precoder_resumes(tmp_path):
    shutil.copytree(RELEASE / "custom", tmp_path / "a")
    keys = {"precoders": [runpy.run_path(str(RELEASE / "idea.py"))["mine"]], "blocks": 700}
    assert column(simulate(out=tmp_path / "a", **keys), "ber") == column(simulate(**keys), "ber")
