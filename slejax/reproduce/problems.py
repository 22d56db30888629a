"""The benchmark of the other problems, each beside a general solver on Rayleigh channels."""

import functools
import warnings
from collections.abc import Callable
from typing import Any, NamedTuple

import clarabel
import jax
import numpy as np
import scipy.optimize
import scipy.sparse

from slejax._util import draws
from slejax.channels.models import Rayleigh
from slejax.modem.constellation import Modulation, modulation, modulo_base
from slejax.precoders.beamformer import sinr_beamformer
from slejax.precoders.block import ci_blp
from slejax.precoders.constrained import ci_constrained
from slejax.precoders.folding import vp
from slejax.reproduce.timing import Contender, race
from slejax.studies.record import Row

_MOD, _TARGET_DB = modulation("qpsk"), 10
_QAM = modulation("16qam")
Solve = Callable[[], Any]
Solver = Callable[[np.ndarray, np.ndarray], Solve]
"""From blocks of channels and symbols to a call that solves them, with all else made ready."""


def _optimum(problem: Any) -> float:
    """NaN where Clarabel gives up, as it does now and then."""
    import cvxpy as cp

    try:
        return problem.solve(cp.CLARABEL)
    except cp.SolverError:
        return np.nan


def _our_beams(H: np.ndarray, _: np.ndarray) -> Solve:
    return lambda: sinr_beamformer(H, _TARGET_DB).power


def _cvxpy_beams(H: np.ndarray, _: np.ndarray) -> Solve:
    import cvxpy as cp

    _, K, Mt = H.shape
    rows, W = cp.Parameter((2 * K, 2 * Mt)), cp.Variable((2 * Mt, K))
    y = rows @ W
    received = cp.hstack([cp.multiply(1 - np.eye(K), y[:K]), y[K:], np.ones((K, 1))])
    cones = cp.SOC(10 ** (-_TARGET_DB / 20) * cp.diag(y[:K]), received, axis=1)
    problem = cp.Problem(cp.Minimize(cp.norm(W, "fro")), [cones])

    def one(h: np.ndarray) -> float:
        rows.value = np.block([[h.real, -h.imag], [h.imag, h.real]])
        return _optimum(problem) ** 2

    return lambda: [one(h) for h in H]


def _our_block(H: np.ndarray, s: np.ndarray) -> Solve:
    return lambda: ci_blp(H, s, _MOD).gain[:, 0]


def _cvxpy_block(H: np.ndarray, s: np.ndarray) -> Solve:
    """CI-BLP in CVXPY, with ``H W`` as a variable, which keeps the constraints sparse."""
    import cvxpy as cp

    def one(h: np.ndarray, S: np.ndarray) -> float:
        W, HW = cp.Variable(h.shape[::-1], complex=True), cp.Variable((len(h),) * 2, complex=True)
        y, root = HW @ S, np.linalg.cholesky(S @ S.conj().T)
        parts = [cp.multiply(1 / S.real, cp.real(y)), cp.multiply(1 / S.imag, cp.imag(y))]
        constraints = [h @ W == HW, *(part >= 1 for part in parts)]
        power = _optimum(cp.Problem(cp.Minimize(cp.sum_squares(W @ root)), constraints))
        return (S.shape[1] / power) ** 0.5

    return lambda: [one(h, block.T) for h, block in zip(H, s, strict=True)]


def _ours(transmitter: str, H: np.ndarray, s: np.ndarray) -> Solve:
    return lambda: ci_constrained(H, s, _MOD, transmitter=transmitter).margin[:, 0]


def _rows(H: np.ndarray, s: np.ndarray) -> np.ndarray:
    """For each block's first slot, ``[−A, 1]``: the constraints on ``(x, margin)`` are ≤ 0."""
    A = np.block([[H.real, -H.imag], [H.imag, H.real]])
    A /= np.concatenate([s[:, 0].real, s[:, 0].imag], 1)[..., None]
    return np.concatenate([-A, np.ones((*A.shape[:2], 1))], 2)


def _highs(H: np.ndarray, s: np.ndarray) -> Solve:
    rows, m = _rows(H, s), 2 * H.shape[2]
    cost, box = -np.eye(m + 1)[-1], np.array([(-(m**-0.5), m**-0.5)] * m + [(0, np.inf)])
    solve = functools.partial(
        scipy.optimize.linprog, cost, b_ub=np.zeros(rows.shape[1]), bounds=box
    )
    return lambda: [-solve(A, options={"presolve": False}).fun for A in rows]


def _clarabel(H: np.ndarray, s: np.ndarray) -> Solve:
    (_, K, Mt), settings = H.shape, clarabel.DefaultSettings()
    settings.verbose, settings.tol_gap_rel = False, 1e-3
    discs = np.zeros((Mt, 3, 2 * Mt + 1))
    discs[:, 1, :Mt] = discs[:, 2, Mt:-1] = np.eye(Mt)
    matrices = [scipy.sparse.csc_matrix(np.vstack([A, *discs])) for A in _rows(H, s)]
    goal = scipy.sparse.csc_matrix((2 * Mt + 1,) * 2), -np.eye(2 * Mt + 1)[-1]
    limits = np.r_[np.zeros(2 * K), np.tile([Mt**-0.5, 0, 0], Mt)]
    cones = [clarabel.NonnegativeConeT(2 * K), *[clarabel.SecondOrderConeT(3)] * Mt]
    return lambda: [
        -clarabel.DefaultSolver(*goal, A, limits, cones, settings).solve().obj_val for A in matrices
    ]


def _our_perturbation(H: np.ndarray, s: np.ndarray) -> Solve:
    return lambda: vp(H, s, _QAM).gain


def _fpylll(enumerates: bool, H: np.ndarray, s: np.ndarray) -> Solve:
    """It reduces each block's basis once. Its search is far faster than its front end for that."""
    from fpylll import CVP, GSO, LLL, Enumeration, IntegerMatrix

    def one(P: np.ndarray, symbols: np.ndarray) -> np.ndarray:
        B = np.block([[P.real, P.imag], [-P.imag, P.real]])
        B *= (scale := 2**40 / np.abs(B).max())  # Its bases are of whole numbers.
        basis = LLL.reduction(IntegerMatrix.from_matrix(np.rint(B).astype(np.int64).tolist()))
        targets = np.c_[symbols.real, symbols.imag] @ B / modulo_base(_QAM)
        if enumerates:
            (orthogonal := GSO.Mat(basis)).update_gso()
            Q, R = np.linalg.qr(np.array([list(row) for row in basis], float).T)
            bounds = 0, len(B), float((R.diagonal() ** 2).sum() / 4), 0
            each = (targets @ Q / R.diagonal()).tolist()
            found = (Enumeration(orthogonal).enumerate(*bounds, target=t) for t in each)
            distances = np.sqrt([best[0][0] for best in found])
        else:
            points = [
                CVP.closest_vector(basis, t) for t in np.rint(targets).astype(np.int64).tolist()
            ]
            distances = np.linalg.norm(targets - points, axis=1)
        return scale / modulo_base(_QAM) / distances

    bases = np.linalg.pinv(H).mT
    return lambda: np.array([one(*block) for block in zip(bases, s, strict=True)])[..., None]


class Problem(NamedTuple):
    """One line of the table."""

    name: str
    peer: str
    shape: tuple[int, int, int, int]
    """The blocks, K, Mt and slots that we solve."""
    ours: Solver
    theirs: Solver
    their_blocks: int
    each_slot: bool = False
    """Whether a slot is one problem, and not a block. The peer then takes each block's first, or
    all if it has an answer for each."""
    mod: Modulation = _MOD


PROBLEMS = (
    Problem(
        "sinr_beamformer", "CVXPY with Clarabel", (2048, 8, 8, 1), _our_beams, _cvxpy_beams, 16
    ),
    Problem("ci_blp", "CVXPY with Clarabel", (24, 12, 12, 16), _our_block, _cvxpy_block, 3),
    Problem("ci_blp", "CVXPY with Clarabel", (24, 12, 12, 48), _our_block, _cvxpy_block, 3),
    Problem(
        "ci_constrained, one_bit",
        "HiGHS, relaxation only",
        (32, 16, 128, 16),
        functools.partial(_ours, "one_bit"),
        _highs,
        16,
        True,
    ),
    Problem(
        "ci_constrained, per_antenna",
        "Clarabel",
        (32, 16, 128, 16),
        functools.partial(_ours, "per_antenna"),
        _clarabel,
        16,
        True,
    ),
    *(
        Problem(
            "vp, 16QAM",
            f"fpylll's {name}",
            (64, 8, 8, 1000),
            _our_perturbation,
            functools.partial(_fpylll, name == "Enumeration"),
            blocks,
            True,
            _QAM,
        )
        for name, blocks in (("Enumeration", 64), ("closest_vector", 4))
    ),
)


def _contender(name: str, call: Solve, each: int) -> Contender:
    answers = np.asarray(call())
    answers = answers[..., 0] if answers.ndim == 3 else answers[:, None].repeat(each, 1)
    return Contender(name, lambda: jax.block_until_ready(call()), answers)


def measure(problem: Problem, rounds: int, seed: int) -> Row | None:
    """Both times for one problem, and how our answer compares with the peer's."""
    (blocks, K, Mt, slots), some = problem.shape, slice(problem.their_blocks)
    H = np.asarray(Rayleigh().draw(draws.stream(seed, draws.Stream.CHANNEL), 0, blocks, K, Mt))
    s = np.random.default_rng(seed).choice(problem.mod.points, (blocks, slots, K))
    try:
        theirs = _contender("theirs", problem.theirs(H[some].astype(complex), s[some]), 1)
    except ModuleNotFoundError as error:
        message = f'{error.name} is not installed and is left out: pip install ".[bench]"'
        warnings.warn(message, stacklevel=1)
        return None
    ours = _contender("ours", problem.ours(H, s), slots if problem.each_slot else 1)
    times, compared = race([ours, theirs], rounds), ours.margins[some, : theirs.margins.shape[1]]
    return {
        "problem": problem.name,
        "size": f"{K} × {Mt}" if slots == 1 or problem.each_slot else f"{K} × {Mt}, {slots} slots",
        "peer": problem.peer,
        "us": np.median(times["ours"].microseconds),
        "peer_us": np.median(times["theirs"].microseconds),
        "ratio": np.median(times["theirs"].microseconds / times["ours"].microseconds),
        "cores": times["ours"].cores,
        "difference": np.nanmax(np.abs(compared / theirs.margins - 1)),
    }
