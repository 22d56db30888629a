"""Other ways to compute the same precoders, for the benchmark.

The solvers get ``min ΩᵀVΩ, Ω ≥ 1`` with each slot's matrices ready, and stop at Ω. So their times
leave out the factoring, the `x` and the certificate that the library's times include.
"""

from collections.abc import Callable
from typing import Any

import clarabel
import jax
import jax.numpy as jnp
import numpy as np
import scipy.optimize
import scipy.sparse
from jax import Array, lax

from slejax._util import runtime
from slejax.core.factoring import matmul
from slejax.reproduce.timing import MOD, Contender, R, Workload, compiled, on_host

_MOST_ENTRIES = 2**24  # Of all the V matrices that one call holds.


class _Problems:
    """Each slot's V, scaled to a unit mean diagonal, which suits the solvers' tolerances."""

    def __init__(self, work: Workload, slots: int) -> None:
        n = 2 * work.K
        _, H, s = work.first(min(slots, _MOST_ENTRIES // n**2))
        Q = np.linalg.inv(H @ H.conj().mT).repeat(2, 1).repeat(2, 2)
        e = np.asarray(MOD.split(s)[0], complex)
        V = (e.conj()[..., None] * Q[:, None] * e[..., None, :]).real
        self.unit = np.trace(V, axis1=-2, axis2=-1) / n
        self.V = np.ascontiguousarray(V / self.unit[..., None, None]).reshape(-1, n, n)
        self.n = n

    def roots(self) -> np.ndarray:
        """The matrices with ``rootᵀ root = V``."""
        return np.ascontiguousarray(np.linalg.cholesky(self.V).mT)

    def margins(self, rises: Any) -> np.ndarray:
        """From each slot's ``Ω − 1``."""
        omega = 1 + np.asarray(rises)
        power = np.einsum("si,sij,sj->s", omega, self.V, omega)
        return (omega.min(1) / np.sqrt(power)).reshape(self.unit.shape) / np.sqrt(self.unit)


def _nnls(work: Workload) -> Contender:
    problems = _Problems(work, 4000)
    roots = problems.roots()

    def solve(roots: np.ndarray, targets: np.ndarray) -> list[np.ndarray]:
        return [scipy.optimize.nnls(A, b)[0] for A, b in zip(roots, targets, strict=True)]

    return on_host("nnls", solve, problems.margins, roots, -roots.sum(2))


def _daqp(work: Workload) -> Contender:
    import daqp

    problems = _Problems(work, 4000)
    bounds = np.zeros((0, problems.n)), np.full(problems.n, 1e30), np.zeros(problems.n)
    sense = np.zeros(problems.n, np.intc)

    def solve(V: np.ndarray, q: np.ndarray) -> list[np.ndarray]:
        return [daqp.solve(A, b, *bounds, sense)[0] for A, b in zip(V, q, strict=True)]

    return on_host("daqp", solve, problems.margins, problems.V, problems.V.sum(2))


def _qpax(work: Workload) -> Contender:
    import qpax

    problems = _Problems(work, 256 if runtime.on_cpu() else 2**16)  # Enough to fill the device.
    n = problems.n

    def solve(V: Array, q: Array) -> Array:
        constraints = jnp.zeros((0, n)), jnp.zeros(0), -jnp.eye(n), jnp.zeros(n)
        return qpax.solve_qp(V, q, *constraints, solver_tol=1e-8)[0]

    return compiled("qpax", jax.vmap(solve), problems.margins, problems.V, problems.V.sum(2))


def _cvxpy(work: Workload) -> Contender:
    import cvxpy

    problems = _Problems(work, 64)
    root, rise = cvxpy.Parameter((problems.n, problems.n)), cvxpy.Variable(problems.n, nonneg=True)
    problem = cvxpy.Problem(cvxpy.Minimize(cvxpy.sum_squares(root @ (1 + rise))))

    def one(matrix: np.ndarray) -> Any:
        root.value = matrix
        problem.solve(cvxpy.CLARABEL)
        return rise.value

    return on_host(
        "cvxpy", lambda roots: [one(A) for A in roots], problems.margins, problems.roots()
    )


def interior_point(work: Workload) -> Contender:
    """The paper's CI-OPT: a general interior-point QP solver, Clarabel, called slot by slot."""
    problems = _Problems(work, 256)
    settings = clarabel.DefaultSettings()
    settings.verbose = False
    bounds = -scipy.sparse.identity(problems.n, format="csc"), np.zeros(problems.n)
    cones = [clarabel.NonnegativeConeT(problems.n)]
    matrices = np.empty(len(problems.V), object)
    matrices[:] = [scipy.sparse.csc_matrix(np.triu(V)) for V in problems.V]

    def solve(matrices: np.ndarray, q: np.ndarray) -> list[list[float]]:
        pairs = zip(matrices, q, strict=True)
        return [clarabel.DefaultSolver(P, b, *bounds, cones, settings).solve().x for P, b in pairs]

    return on_host("clarabel", solve, problems.margins, matrices, problems.V.sum(2))


def _pivot_loop(V: np.ndarray) -> np.ndarray:
    """Lawson–Hanson on a full tableau, in scalar code for Numba."""
    slots, n, _ = V.shape
    rises = np.zeros((slots, n))
    tableau, row, free = np.empty((n, n + 1)), np.empty(n + 1), np.empty(n, np.bool_)
    for slot in range(slots):
        rise = rises[slot]
        for i in range(n):  # The last column is q on bound parts, and 1 − Ω on free ones.
            free[i], tableau[i, n] = False, 0.0
            for j in range(n):
                tableau[i, j] = V[slot, i, j]
                tableau[i, n] += V[slot, i, j]
        for _ in range(10 * n):
            k, reach = -1, 1.0
            for i in range(n):
                if free[i] and tableau[i, n] > 0 and rise[i] / (rise[i] + tableau[i, n]) < reach:
                    k, reach = i, rise[i] / (rise[i] + tableau[i, n])
            for i in range(n):
                rise[i] = rise[i] - reach * (rise[i] + tableau[i, n]) if free[i] and i != k else 0.0
            if k < 0:
                lowest = -1e-13
                for i in range(n):
                    if not free[i] and tableau[i, n] < lowest:
                        k, lowest = i, tableau[i, n]
            if k < 0:
                break
            inverse, sign = 1 / tableau[k, k], -1.0 if free[k] else 1.0
            for j in range(n + 1):
                row[j] = tableau[k, j] * inverse
            for i in range(n):
                weight = tableau[i, k]
                for j in range(n + 1):
                    tableau[i, j] -= weight * row[j]
                tableau[i, k] = sign * weight * inverse
            for j in range(n + 1):
                tableau[k, j] = sign * row[j]
            tableau[k, k], free[k] = -inverse, not free[k]
    return rises


def _numba(work: Workload) -> Contender:
    import numba

    problems = _Problems(work, 8000)
    return on_host("numba", numba.njit(_pivot_loop, fastmath=True), problems.margins, problems.V)


def _literal_slot(Q: Array, P: Array, s: Array) -> tuple[Array, Array, Array]:
    """Algorithm 1 as printed: T, V, Ω, W and x. The block's Q and ``Hᴴ (H Hᴴ)⁻¹`` are given."""
    e = MOD.split(s)[0]
    V = (e.conj()[:, None] * Q * e[None]).real

    def step(state: tuple[Array, Array, Array]) -> tuple[Array, Array, Array]:
        r, omega, q = state
        k = q.argmin()
        omega = omega.at[k].add(-q[k] / V[k, k])
        return r + 1, omega, matmul(V, omega)

    start = jnp.int32(0), jnp.ones(len(V)), V.sum(1)
    _, omega, q = lax.while_loop(lambda state: (state[0] < R) & (state[2].min() < 0), step, start)
    omega /= jnp.sqrt(matmul(omega, q))
    W = jnp.outer(matmul(P, (omega * e).reshape(-1, 2).sum(1)), 1 / s) / len(s)
    return omega.min(), W, matmul(W, s)


def _literal(work: Workload) -> Contender:
    _, H, s = work.first(len(work.s) * _MOST_ENTRIES // (2 * work.K) ** 2)
    G = np.linalg.inv(H @ H.conj().mT)

    def blocks(*inputs: Array) -> Any:
        return lax.map(lambda block: jax.vmap(_literal_slot, (None, None, 0))(*block), inputs)

    inputs = G.repeat(2, 1).repeat(2, 2), H.conj().mT @ G, s
    return compiled("literal", blocks, lambda out: out[0], *inputs)


PEERS: dict[str, tuple[Callable[[Workload], Contender], str, str]] = {
    "nnls": (_nnls, "ci_opt", "SciPy nnls"),
    "daqp": (_daqp, "ci_opt", "DAQP"),
    "qpax": (_qpax, "ci_opt", "qpax under vmap"),
    "cvxpy": (_cvxpy, "ci_opt", "CVXPY with Clarabel"),
    "numba": (_numba, "ci_opt", "scalar pivoting, Numba"),
    "literal": (_literal, "sle_cf", "literal SLE-CF, with V and W"),
}
"""How to set each peer up, which of our precoders it must agree with, and its label."""
