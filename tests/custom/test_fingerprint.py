"""A resumed or merged precoder is the one that was counted."""

import itertools
import linecache
import sys
import threading
import types
from functools import partial

import numpy as np
import pytest
from support import SMALL, case, column, job, run, simulate, sweep

import slejax
from slejax._util import runtime
from slejax.custom.fingerprint import difference


def code(function, **keys):
    (found,) = job(precoders=[function], **keys).record.precoders.values()
    assert "unchecked" not in found
    return found


@pytest.fixture
def defined(tmp_path):
    """The function f of a text, as if it stood in a new cell of a notebook."""
    numbers = itertools.count()

    def define(text):
        (path := tmp_path / f"cell{next(numbers)}.py").write_text(text)
        exec(compile(text, path, "exec"), space := {"np": np, "__name__": "__main__"})
        return space["f"]

    return define


def leaking(leak):
    return lambda H, s, mod: np.asarray(s) @ np.asarray(H).conj() + leak() * np.asarray(s)


def two_arguments(H, s, mod, a=0, b=0):
    return s @ H.conj() + a * s + b * s.conj()


class Model:
    def __init__(self, value):
        self.weights = np.array([value])

    def __call__(self, H, s, mod):
        return s @ H.conj() + self.weights * s


@pytest.mark.parametrize(
    "make",
    [
        lambda v: leaking(lambda a=np.full(4, v): a),  # noqa: B008
        lambda v: leaking(lambda: {"a": (np.float32(v),)}["a"][0]),
        lambda v: partial(two_arguments, **{"ab"[v]: 0.5}),
        Model,
        lambda v: slejax.from_rule(lambda V, outer, a=np.arange(8) * v: 1 + a),  # noqa: B008
        lambda v: partial(slejax.from_rule(lambda V, outer: 1 + outer), power=1 - v / 2),
        lambda v: slejax.from_numpy(Model(v)),
        lambda v: partial(slejax.sle_cf, iterations=1 + v),
        lambda v: lambda H, s, mod: slejax.from_numpy(Model(v))(H, s, mod),
    ],
)
def test_whatever_changes_the_precoder_changes_its_fingerprint(make):
    assert code(make(0)) == code(make(0)) != code(make(1))


RARE = "s * (1 + (abs(H).max() > {}))"  # No probe takes that branch.
CALL = "def f(H, s, mod): return g(H, s)"


@pytest.mark.parametrize("wrap", [lambda f: f, slejax.from_numpy], ids=["traced", "host"])
@pytest.mark.parametrize(
    "text",
    [
        "def f(H, s, mod): return s @ H.conj() {sign} s",
        f"import jax\n@jax.jit\ndef g(H, s): return {RARE.format('9{v}.5')}\n{CALL}",
        f"def h(H, s): return {RARE.format('LIMIT')}\nLIMIT = 9{{v}}\ng = lambda *a: h(*a)\n{CALL}",
        f"def g(H, s): return [{RARE.format('c')} for _ in s][0]\nc = 9{{v}}\n{CALL}",
        f"def g(H, s, limit=9{{v}}): return {RARE.format('limit')}\n{CALL}",
        f"def g(H, s): return {RARE.format('c[4]')}\nc = dict([(4, 9{{v}})])\n{CALL}",
        f"def g(H, s): return {RARE.format('c.max()')}\nc = np.full(2, 9{{v}})\n{CALL}",
        f"def g(H, s): return {RARE.format('90 {sign} abs(s).max()')}\n{CALL}",
        f"def g(H, s): return s * (1 + {{v}} * (abs(H).max() > 90))\n{CALL}",
        f"def g(H, s):\n c['n'] = c['n']\n return {RARE.format('c.get(chr(110))')}\n"
        f"c = dict(n=9{{v}})\n{CALL}",
        "from scipy.interpolate import interp1d\nc = interp1d([0, 1], [90, 9{v}])\n"
        f"def g(H, s): return {RARE.format('c(1)')}\n{CALL}",
        "import types\nm = types.ModuleType('m')\n"
        f"m.g = lambda H, s: {RARE.format('9{v}')}\ndef f(H, s, mod): return m.g(H, s)",
        "class C:\n def __init__(self, limit): self.limit = limit\n"
        f" def go(self, H, s): return {RARE.format('self.limit')}\ng = C(9{{v}}).go\n{CALL}",
        "class C:\n @property\n def limit(self): return 9{v}\n"
        f"def g(H, s): return {RARE.format('C().limit')}\n{CALL}",
    ],
)
def test_an_edit_to_anything_that_it_calls_is_noticed(text, wrap, defined):
    made = (wrap(defined(text.format(v=v, sign="+-"[v]))) for v in (0, 0, 1))
    first, again, edited = map(code, made)
    assert first == again != edited


def test_an_edit_to_a_flax_module_that_it_applies_is_noticed(defined):
    text = (
        "import flax.linen as nn\nclass N(nn.Module):\n limit: int\n"
        f" def __call__(self, H, s): return {RARE.format('self.limit')}\n"
        "net = N({})\ndef f(H, s, mod): return net.apply(dict(), H, s)"
    )
    first, again, edited = (code(defined(text.format(v))) for v in (90, 90, 91))
    assert first == again != edited


@pytest.mark.parametrize("wrap", [lambda f: f, slejax.from_numpy], ids=["traced", "host"])
def test_a_comment_or_another_layout_is_no_edit(wrap, defined):
    texts = "def f(H, s, mod): x = s; return x", "\ndef f(H, s, mod):  # MRT\n  x = s\n\n  return x"
    assert code(wrap(defined(texts[0]))) == code(wrap(defined(texts[1])))


def test_a_notebooks_other_variables_and_the_rest_of_a_lambdas_line_are_no_edit(defined):
    text = "H = x = {0}\nf, seed = lambda H, s, mod: (x := np.asarray(s)) @ H.conj(), {0}"
    assert code(defined(text.format(1))) == code(defined(text.format(2)))


def test_a_lambda_within_a_statement_and_a_closure_that_counts_are_known_by_their_text(defined):
    within = "f = [{},\n lambda H, s, mod: np.asarray(s) @ H.conj() * (H.real.max() < {}), {}][1]"
    first, again, edited = (
        code(defined(within.format(n, v, n))) for n, v in [(0, 90), (1, 90), (0, 91)]
    )
    assert first == again != edited
    closure = (
        "def make(n=0):\n def f(H, s, mod):\n  nonlocal n\n  n = n\n"
        "  return np.asarray(s) * (H.real.max() < LIMIT)\n return f\nf, LIMIT = make(), {}"
    )
    assert code(defined(closure.format(90))) != code(defined(closure.format(91)))


def test_a_traced_function_may_be_written_in_another_way(tmp_path, defined):
    first = simulate(precoders=defined("def f(H, s, mod): return s @ H.conj()"), out=tmp_path)
    again = defined("def f(G, t, mod):\n 'MRT.'\n x = t @ G.conj()\n return x")
    assert simulate(precoders=again, out=tmp_path).rows == first.rows


def test_a_changed_precoder_is_neither_resumed_nor_merged(tmp_path):
    simulate(precoders=[Model(0)], out=tmp_path / "a")
    with pytest.raises(ValueError, match="the precoder 'Model' has changed"):
        simulate(precoders=[Model(1)], out=tmp_path / "a")
    simulate(precoders=[Model(1)], out=tmp_path / "b")
    with pytest.warns(UserWarning, match="Two different"):
        assert len(slejax.load_results(tmp_path).rows) == 6


def test_a_file_that_it_reads_is_covered_at_every_snr_and_in_a_trace(tmp_path):
    def on_host(H, s, mod, noise_var):
        return np.asarray(s) @ H.conj() + np.load(tmp_path / "w.npy")[int(noise_var < 0.05)] * s

    def traced(H, s, mod):
        return s * (1 + (abs(H).max() > 90 + np.load(tmp_path / "w.npy")[1]))

    np.save(tmp_path / "w.npy", [0, 0])
    before = code(on_host), code(traced)
    np.save(tmp_path / "w.npy", [0, 1])
    assert code(on_host) != before[0] and code(traced) != before[1]


@pytest.mark.parametrize(
    "keys, limits",
    [
        ({"blocks": None, "slots": None}, (1e3, 1e4)),
        (
            {"channel": np.r_[case("qpsk", blocks=300, Mt=4)[0], [np.diag([1, 1, 1, 1e-5j])]]},
            (1e4, 1e6),
        ),
    ],
    ids=["tilted", "stored"],
)
def test_a_file_that_matters_only_on_the_jobs_worst_blocks_is_covered(keys, limits, tmp_path):
    def mine(H, s, mod):
        return np.asarray(s) @ H.conj() * (-1) ** (np.linalg.cond(H) > np.load(tmp_path / "w.npy"))

    codes = []
    for limit in (*limits, limits[1]):
        np.save(tmp_path / "w.npy", limit)
        codes.append(code(mine, **keys))
    assert difference(*codes[:2]) == "has changed" and codes[1] == codes[2]


def test_another_processors_rounding_is_no_change_but_a_thousandth_is(tmp_path):
    """A float32 ZF that adds its antennas' products in another order."""

    def mine(H, s, mod):
        order, ridge = np.load(tmp_path / "order.npy"), np.load(tmp_path / "ridge.npy")
        H, s = np.asarray(H, "c8"), np.asarray(s, "c8")
        gram = sum(np.outer(H[:, m], H[:, m].conj()) for m in order)
        return s @ np.linalg.solve(gram + ridge * np.eye(4, dtype="f4"), H).conj()

    codes = []
    for order, ridge in ([0, 1, 2, 3], 0), ([3, 1, 0, 2], 0), ([0, 1, 2, 3], 1e-3):
        np.save(tmp_path / "order.npy", order), np.save(tmp_path / "ridge.npy", np.float32(ridge))
        codes.append(code(mine, blocks=None, slots=None))
    assert codes[0] != codes[1] and not difference(*codes[:2]) and difference(*codes[::2])


def locked(H, s, mod, lock=threading.Lock()):  # noqa: B008
    return np.asarray(s) @ H.conj()


def noisy(H, s, mod):
    return np.asarray(s) @ H.conj() + np.random.default_rng().random()


@pytest.mark.parametrize(
    "function", [locked, noisy, eval("lambda H, s, mod: np.asarray(s) @ H.conj()")]
)
def test_what_cannot_be_checked_pools_within_its_sweep_and_is_never_resumed(
    function, tmp_path, monkeypatch
):
    line = "main(lambda: 0)\n"  # As Python 3.13 keeps the argument of -c.
    monkeypatch.setitem(linecache.cache, "<string>", (len(line), None, [line], "<string>"))
    keys = {"precoders": {"mine": function}, "seed": [0, 1], "blocks": 5, "out": tmp_path}
    assert column(sweep(**keys).pool(), "blocks") == [10] * 3
    with pytest.raises(ValueError, match="'mine' cannot be checked"):
        sweep(**keys)


CACHING = f"""
import numpy as np, slejax
cache, names = {{}}, {{"a", "b", "c", "d"}}
def mine(H, s, mod):
    cache[len(cache)] = len(names)
    return np.asarray(s) @ H.conj()
slejax.sweep(**{SMALL | {"precoders": None}} | dict(precoders=mine, seed=[0, 1], out="a"))
"""


@pytest.mark.thorough
def test_a_function_with_a_cache_resumes_in_a_new_process(tmp_path):
    (tmp_path / "script.py").write_text(CACHING)
    said = [run([sys.executable, "script.py"], tmp_path, PYTHONHASHSEED=n).stderr for n in "12"]
    assert said[1].count("already finished") == 2


def test_values_that_hold_themselves_do_no_harm():
    loop, module = {}, types.ModuleType("mine")
    loop.update(a=loop, b=[module])
    module.loop = loop
    function = leaking(lambda: len(loop))
    assert code(function) == code(function)


def test_another_jax_is_no_proof(tmp_path, monkeypatch):
    simulate(precoders=two_arguments, out=tmp_path)
    monkeypatch.setitem(runtime.versions(), "jax", "9.9")
    with pytest.raises(ValueError, match="another version of slejax or JAX"):
        simulate(precoders=two_arguments, out=tmp_path)
