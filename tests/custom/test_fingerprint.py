"""A resumed or merged precoder is the one that was counted."""

import re
import runpy
import shutil
from functools import partial

import numpy as np
import pytest
from support import RELEASE, column, job, simulate

import slejax
from slejax.custom.fingerprint import resumes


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
    exec(text, space := {"np": np, "__name__": "__main__"})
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


RARE = "s * (1 + (abs(H).max() > {}))"  # No probe takes that branch.
CALL = "def f(H, s, mod): return g(H, s)"


@pytest.mark.parametrize(
    "text",
    [
        f"import jax\n@jax.jit\ndef g(H, s): return {RARE.format('9{v}.5')}\n{CALL}",
        f"def h(H, s): return {RARE.format('LIMIT')}\nLIMIT = 9{{v}}\ng = lambda *a: h(*a)\n{CALL}",
        f"def g(H, s, limit=9{{v}}): return {RARE.format('limit')}\n{CALL}",
        f"def g(H, s): return {RARE.format('c[4]')}\nc = dict([(4, 9{{v}})])\n{CALL}",
        f"def g(H, s): return {RARE.format('c.max()')}\nc = np.full(2, 9{{v}})\n{CALL}",
        f"def g(H, s): return {RARE.format('90 + {v}')}\n{CALL}",
        f"def g(H, s): return {RARE.format('90 {sign} abs(s).max()')}\n{CALL}",
        f"def g(H, s): return s * (1 + {{v}} * (abs(H).max() > 90))\n{CALL}",
        "import types\nm = types.ModuleType('m')\n"
        f"m.g = lambda H, s: {RARE.format('9{v}')}\ndef f(H, s, mod): return m.g(H, s)",
        "class C:\n def __init__(self, limit): self.limit = limit\n"
        f" def go(self, H, s): return {RARE.format('self.limit')}\ng = C(9{{v}}).go\n{CALL}",
        "import flax.linen as nn\nclass N(nn.Module):\n limit: int\n"
        f" def __call__(self, H, s): return {RARE.format('self.limit')}\n"
        "net = N(9{v})\ndef f(H, s, mod): return net.apply(dict(), H, s)",
    ],
)
def test_an_edit_to_anything_that_it_calls_is_noticed(text):
    first, again, edited = (code(defined(text.format(v=v, sign="+-"[v]))) for v in (0, 0, 1))
    assert first == again != edited


def test_an_edit_in_a_jitted_helper_stops_a_resume(tmp_path):
    text = f"import jax\n@jax.jit\ndef g(H, s): return {RARE}\n{CALL}"
    simulate(precoders=defined(text.format(90.02)), out=tmp_path)
    with pytest.raises(ValueError, match="their code differ"):
        simulate(precoders=defined(text.format(90.05)), out=tmp_path)


def test_counters_and_caches_are_no_edit():
    function = defined(
        "log, cache, calls, shared = [], {}, 0, [0]\n"
        "def bump(box): box[0] += 1\n"
        "def g(H, s):\n global calls\n bump(shared)\n cache[s.shape] = 1\n"
        " if len(s) == 3: calls += 1; log.append(1)\n"
        f" return s\n{CALL}"
    )
    before = code(function)
    function(None, np.ones(3), None)
    assert code(function) == before


def test_a_function_that_counts_its_calls_resumes_in_a_release_and_in_this_process(tmp_path):
    counting = defined("n = 0\ndef f(H, s, mod):\n global n\n n += 1\n return s @ H.conj()")
    first = simulate(precoders=counting, out=tmp_path)
    assert (
        first._records[0].settings.precoders[0].code.split()[0] == "b9eeb00e46efb7a0c"
    )  # From 19b50dd.
    assert simulate(precoders=counting, out=tmp_path).rows == first.rows


def test_values_that_cannot_be_read_or_hold_themselves_do_no_harm(tmp_path):
    np.savez(tmp_path / "w.npz", w=np.ones(2))
    with np.load(tmp_path / "w.npz") as closed:
        loop = {}
        loop.update(a=loop, b=loop, c=[loop, closed])
    assert code(lambda H, s, mod: s * len(loop)) == code(lambda H, s, mod: s * len(loop))


def test_a_file_and_a_notebook_give_one_fingerprint():
    cells = "import jax.numpy as jnp\n", "def f(H, s, mod):\n x = jnp.conj(H); y = s\n return y @ x"
    exec(cells[0], notebook := {"__name__": "__main__"})
    exec(cells[1].replace("; ", "\n\n ").replace(":\n", ':\n "MRT."\n'), notebook)
    assert code(notebook["f"]) == code(defined("".join(cells)))


def test_another_python_and_a_release_are_compared_by_what_they_share():
    own, edited = (code(defined(f"def g(H, s): return {RARE.format(v)}\n{CALL}")) for v in (90, 91))
    elsewhere = re.sub(r"py[\d.]+:\w+", "py3.0:" + "0" * 16, own)
    assert resumes(elsewhere, own) and not resumes(elsewhere, edited)
    assert resumes(own.split()[0], own) and not resumes("0" * 16, own)


def test_a_released_run_with_the_wrong_gain_is_not_continued():
    function = lambda H, s, mod: slejax.zf(H, s, mod).x  # noqa: E731
    now = job(precoders=function, mod="16qam").settings.precoders[0].code
    assert resumes(now, now) and not resumes(now.split()[0], now)
