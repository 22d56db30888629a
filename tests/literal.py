"""The paper's algorithms in plain NumPy, one slot at a time, with T, V and W built as printed.

Nothing here imports slejax. Equation numbers are the paper's.
"""

import functools

import numpy as np
import scipy.optimize
import scipy.special


@functools.cache
def points(mod):
    M = 4 if mod == "qpsk" else int(mod[:-3])
    if mod.endswith("psk"):
        return np.exp(1j * (2 * np.pi * np.arange(M) / M + np.pi / 4))  # (8)
    levels = np.arange(1 - round(M**0.5), M**0.5, 2)
    grid = (levels[:, None] + 1j * levels).ravel()
    return grid / np.sqrt(np.mean(np.abs(grid) ** 2))


def split(s, mod):
    """s_E (23), and which of its parts are outer."""
    if mod.endswith("qam"):
        e = np.stack([s.real, 1j * s.imag], -1).ravel()  # (15)
        return e, np.abs(np.abs(e) - points(mod).real.max()) < 1e-5
    angle = np.pi / len(points(mod))
    e = np.stack([s * np.exp(1j * angle), s * np.exp(-1j * angle)], -1) / (2 * np.cos(angle))
    return e.ravel(), np.ones(2 * len(s), bool)  # (9), (10)


@functools.cache
def U(K):
    return np.kron(np.eye(K), [1, 1])  # (22)


def gram_inverse(H, ridge=0):
    return np.linalg.inv(H @ H.conj().T + ridge * np.eye(len(H)))


def coupling(H, s, mod, ridge=0):
    e = split(s, mod)[0]
    Q = U(len(s)).T @ gram_inverse(H, ridge) @ U(len(s))  # (27)
    return np.diag(e.conj()) @ Q @ np.diag(e)  # (26)


def zf(V, outer):
    return np.ones(len(V))


def sle_sub(V, outer):
    omega = np.maximum(-(V.sum(1) - np.diag(V)) / (2 * np.diag(V)), 1)  # (38)
    return np.where(outer, omega, 1)  # (49)


def sle_cf(V, outer, R=5):
    omega = np.ones(len(V))
    for _ in range(R):
        q = np.where(outer, V @ omega, np.inf)  # (36), (46)
        k = q.argmin()
        if q[k] >= 0:
            break
        omega[k] = -(np.delete(V[k], k) @ np.delete(omega, k)) / V[k, k]  # (37)
    return omega


def sle_net(V, outer, tau, b):
    V, omega = V / np.diag(V).mean(), np.ones(len(V))
    for tau_r, b_r in zip(tau, b, strict=True):
        omega = np.maximum(-V @ omega, 0) * outer * tau_r + b_r * omega  # (51)
    return omega


def sle_net_plus(V, outer, focus, risen, memory, stride):
    """Ours, from its description, with VΩ computed afresh in each layer."""

    def over(a, b):
        return a / b if b > 1e-30 else 0

    V, omega, step = V / np.diag(V).mean(), np.ones(len(V)), np.zeros(len(V))
    for r in range(len(focus)):
        q = V @ omega
        descent = np.where(outer & ((omega > 1) | (q < 0)), -q / np.diag(V), 0)
        promise = -q * descent
        d = descent * [over(p, p + focus[r] * promise.max()) for p in promise]
        d[omega > 1] *= risen[r]
        d -= memory[r] * over(d @ V @ step, step @ V @ step) * step
        d[(omega <= 1) & (d < 0)] = 0
        step = np.maximum(stride[r] * over(-q @ d, d @ V @ d) * d, 1 - omega)
        omega = omega + np.clip(over(-q @ step, step @ V @ step), 0, 1) * step
    return omega


def ci_cf(V, outer, R=5):
    """Lawson and Hanson's method as in their book, with a linear solve a step."""
    z, free = np.zeros(len(V)), np.zeros(len(V), bool)
    for _ in range(R):
        q = np.where(outer & ~free, V @ (1 + z), np.inf)
        if q.min() >= 0:
            break
        free[q.argmin()] = True
        while True:
            target = np.zeros(len(V))
            target[free] = np.linalg.solve(V[np.ix_(free, free)], -V.sum(1)[free])
            if (target >= 0).all():
                break
            reach = np.where(target < 0, z / np.where(target < 0, z - target, 1), np.inf)
            z += reach.min() * (target - z)
            free[reach.argmin()] = False
        z = target
    return 1 + z


def ci_opt(V, outer):
    omega, root = np.ones(len(V)), np.linalg.cholesky(V).T
    if outer.any():
        omega[outer] += scipy.optimize.nnls(root[:, outer], -root.sum(1), maxiter=10_000)[0]
    return omega


def precode(rule, H, s, mod, power=1.0, **options):
    """x, Ω_fin and W of one slot."""
    e, outer = split(s, mod)
    V = coupling(H, s, mod).real
    omega = rule(V, outer, **options)
    omega = np.sqrt(power) * omega / np.sqrt(omega @ V @ omega)  # (33), (34)
    r = U(len(s)) @ np.diag(omega) @ e
    W = np.outer(H.conj().T @ gram_inverse(H) @ r, 1 / s) / len(s)  # (20)
    return W @ s, omega, W


def regularised(rule, H, s, mod, ridge):
    """The unscaled x of RZF (rule zf) or CI-MMSE (rule ci_opt)."""
    e, outer = split(s, mod)
    omega = rule(coupling(H, s, mod, ridge).real, outer)
    return H.conj().T @ gram_inverse(H, ridge) @ U(len(s)) @ (omega * e)


def factors(H, s, x, mod):
    """The real α with h_k x = α_A s_A + α_B s_B (11), for an x or for each of its columns."""
    e, y = split(s, mod)[0].reshape(-1, 2), (H @ x).reshape(len(H), -1)
    basis = np.stack([e.real, e.imag], 1)
    return np.linalg.solve(basis, np.stack([y.real, y.imag], 1)).reshape(-1, *np.shape(x)[1:])


def original_problem(H, s, mod):
    """The optimal t of P1 (19) or P4 (39), over W, from a general convex solver."""
    import cvxpy as cp

    e, outer = split(s, mod)
    W, alpha, t = cp.Variable(H.T.shape, complex=True), cp.Variable(len(e)), cp.Variable()
    constraints = [H @ W @ s == (U(len(s)) * e) @ alpha, cp.norm(W @ s) <= 1]
    constraints += [alpha[i] >= t if outer[i] else alpha[i] == t for i in range(len(e))]
    return cp.Problem(cp.Maximize(t), constraints).solve(cp.CLARABEL)


def best_margin(H, s, mod):
    """The optimum as a least-distance problem (Lawson and Hanson, chapter 23), with no inverse."""
    A, inner = factor_matrix(H, s, mod), ~split(s, mod)[1]
    E = np.hstack([A, np.ones((len(A), 1))])
    E = np.vstack([E, -E[inner]])
    u = scipy.optimize.nnls(E.T, np.eye(E.shape[1])[-1], maxiter=10_000)[0]
    return np.linalg.norm(E[:, :-1].T @ u) / (E[:, -1] @ u)


def modulo_base(mod):
    levels = np.unique(points(mod).real.round(9))
    return len(levels) * np.ptp(points(mod).real) / (len(levels) - 1)


def fold(value, base):
    return value - base * (
        np.floor(value.real / base + 0.5) + 1j * np.floor(value.imag / base + 0.5)
    )


def thp(H, s, mod):
    """One block's x before it is scaled, and the users' gains."""
    left, order = list(range(len(H))), []
    while left:
        order.insert(
            0, left.pop(np.linalg.inv(H[left] @ H[left].conj().T).diagonal().real.argmin())
        )
    L = np.linalg.cholesky(H[order] @ H[order].conj().T)
    v = np.zeros_like(s)
    for k, user in enumerate(order):
        v[:, k] = fold(s[:, user] - v[:, :k] @ L[k, :k] / L[k, k], modulo_base(mod))
    return v @ np.linalg.solve(L, H[order]).conj(), L.diagonal().real[np.argsort(order)]


def rayleigh(rng, *shape):
    return (rng.normal(size=shape) + 1j * rng.normal(size=shape)) / np.sqrt(2)


def conditioned(rng, blocks, K, cond):
    """Unit-power square channels with that condition number, exact in complex64.

    In even blocks one singular value is small, and in odd ones they fall off geometrically.
    """
    left, _, right = np.linalg.svd(rayleigh(rng, blocks, K, K))
    values = np.ones((blocks, K))
    values[::2, -1], values[1::2] = 1 / cond, np.geomspace(1, 1 / cond, K)
    values *= K / np.linalg.norm(values, axis=1, keepdims=True)
    return (left * values[:, None] @ right).astype(np.complex64).astype(complex)


def zf_ber(K, Mt, snr_db):
    """Of QPSK on Rayleigh channels: that of Mt − K + 1 combined branches, each of mean SNR / K."""
    g, d = 10 ** (np.asarray(snr_db) / 10) / K / 2, Mt - K + 1
    return scipy.special.betainc(d, d, 1 / (1 + g) / (1 + np.sqrt(g / (1 + g))) / 2)


def factor_matrix(H, s, mod):
    """A, with Ω = A [Re x; Im x]."""
    return factors(H, s, np.hstack([np.eye(H.shape[1]), 1j * np.eye(H.shape[1])]), mod)


def _constructive(H, s, mod, x, level):
    import cvxpy as cp

    omega = factor_matrix(H, s, mod) @ cp.hstack([cp.real(x), cp.imag(x)]) - level
    return [omega >= 0, cp.multiply(~split(s, mod)[1], omega) <= 0]


def _solved(goal, constraints):
    import cvxpy as cp

    return cp.Problem(goal, constraints).solve(cp.CLARABEL, tol_gap_abs=1e-10, tol_gap_rel=1e-10)


def least_constructive_power(H, s, mod, target_db, noise_var):
    import cvxpy as cp

    x, level = cp.Variable(H.shape[1], complex=True), np.sqrt(noise_var * 10 ** (target_db / 10))
    return _solved(cp.Minimize(cp.norm(x)), _constructive(H, s, mod, x, level.repeat(2))) ** 2


def least_linear_power(H, target_db, noise_var):
    import cvxpy as cp

    W, constraints = cp.Variable(H.shape[::-1], complex=True), []
    for k, (h, target) in enumerate(zip(H, 10 ** (target_db / 10), strict=True)):
        y, noise = h / np.linalg.norm(h) @ W, [noise_var**0.5 / np.linalg.norm(h)]
        others = cp.hstack([*(y[j] for j in range(len(H)) if j != k), noise])
        constraints.append(cp.norm(others) <= cp.real(y[k]) / target**0.5)
    return _solved(cp.Minimize(cp.norm(W, "fro")), constraints) ** 2


def one_matrix_margin(H, s, mod):
    import cvxpy as cp

    W, t = cp.Variable(H.shape[::-1], complex=True), cp.Variable()
    constraints = [each for slot in s for each in _constructive(H, slot, mod, W @ slot, t)]
    return _solved(cp.Maximize(t), [*constraints, cp.norm(W @ s.T, "fro") <= len(s) ** 0.5])


def relaxed_margin(H, s, mod, transmitter):
    """With antennas of unit size. Only `per_antenna` keeps inner parts on their levels."""
    import cvxpy as cp

    x, t, gain = cp.Variable(H.shape[1], complex=True), cp.Variable(), cp.Variable()
    sizes = [cp.real(x), cp.imag(x)] if transmitter == "one_bit" else [x]
    constraints = [cp.abs(size) <= 1 for size in sizes]
    if transmitter == "per_antenna" or mod.endswith("psk"):
        return _solved(cp.Maximize(t), constraints + _constructive(H, s, mod, x, t))
    (e, outer), unit = split(s, mod), np.abs(points(mod).real).min()
    y = factor_matrix(H, s, mod) @ cp.hstack([cp.real(x), cp.imag(x)])
    for i, level in enumerate(np.abs(e) / unit):
        above = gain if outer[i] else (level + 1) * gain - level * y[i]
        constraints += [level * y[i] - (level - 1) * gain >= t, above >= t]
    return _solved(cp.Maximize(t), constraints)


def _one_bit(b):
    return (np.sign(b.real) + 1j * np.sign(b.imag)) / np.sqrt(2 * len(b))


def squid(H, s, noise_var):
    """Its x and its gain."""
    (K, Mt), G, r = H.shape, np.block([[H.real, -H.imag], [H.imag, H.real]]), np.r_[s.real, s.imag]
    Q, b = G.T @ np.linalg.inv(G @ G.T + np.eye(2 * K) / 2), np.zeros(2 * Mt)
    w = b
    for _ in range(50):
        w = w + (2 * b - w) + Q @ (r - G @ (2 * b - w)) - b
        sums = np.cumsum(np.sort(np.abs(w))[::-1])
        level = (sums / (4 * K * Mt * noise_var + np.arange(1, 2 * Mt + 1))).max()
        b = np.clip(w, -level, level)
    x = _one_bit(b[:Mt] + 1j * b[Mt:])
    return x, (np.linalg.norm(H @ x) ** 2 + K * noise_var) / np.vdot(H @ x, s).real


def c2po(H, s):
    """For 16QAM at 16 × 64."""
    D, x = H - np.outer(s, s.conj() @ H) / np.vdot(s, s), H.conj().T @ s * 10**0.5
    for _ in range(24):
        x = 1.25 * (x - 2**-7 * D.conj().T @ D @ x)
        x = np.clip(x.real, -1, 1) + 1j * np.clip(x.imag, -1, 1)
    return _one_bit(x), np.vdot(s, H @ _one_bit(x)).real / np.vdot(s, s).real


def llr(mod, y, noise_var, gain):
    """(..., bits), from every point's distance."""
    y, noise_var, gain = (np.asarray(each)[..., None] for each in (y, noise_var, gain))
    return _ratios(mod, -(abs(y - gain * mod.points) ** 2) / noise_var)


def _ratios(mod, scores):
    ones = np.arange(mod.order) >> np.arange(mod.bits_per_symbol)[::-1, None] & 1 == 1
    total = scipy.special.logsumexp
    return np.stack([total(scores[..., ~o], -1) - total(scores[..., o], -1) for o in ones], -1)


def _noise(nodes):
    z, weights = np.polynomial.hermite.hermgauss(nodes)
    return (z[:, None] + 1j * z).ravel(), np.outer(weights, weights).ravel() / np.pi


def _carried(mod, s, ratios, weights):
    signs = 1 - 2 * np.reshape(mod.demodulate(s), (len(s), 1, -1))
    lost = np.logaddexp(0, -signs * ratios).sum(-1) @ weights / np.log(2)
    return mod.bits_per_symbol - lost.mean()


def bit_metric_rate(mod, y, s, sigma, noise_var, gain, nodes=16):
    """Of one user, who gets y plus noise for the symbols s, by Gauss–Hermite quadrature."""
    z, weights = _noise(nodes)
    return _carried(mod, s, llr(mod, y[:, None] + sigma * z, noise_var, gain), weights)


def exact_likelihood_rate(mod, y, s, sigma, nodes=12):
    """The same for a receiver that knows every y to which each point can lead."""
    z, weights = _noise(nodes)
    scores = -(abs((y[:, None] + sigma * z)[..., None] - y) ** 2) / sigma**2
    by_point = [scipy.special.logsumexp(scores[..., abs(s - p) < 1e-6], -1) for p in mod.points]
    return _carried(mod, s, _ratios(mod, np.stack(by_point, -1)), weights)


def gaussian_rate(mod, snr_db):
    """Of a plain Gaussian channel."""
    sigmas = 10 ** (-np.asarray(snr_db) / 20)
    return np.array([bit_metric_rate(mod, mod.points, mod.points, x, x * x, 1, 24) for x in sigmas])


def sum_capacity(H, snr_db):
    import cvxpy as cp

    p, H = cp.Variable(len(H), nonneg=True), H * 10 ** (snr_db / 20)
    covariances = (np.outer(h.conj(), h) for h in H)
    real = (np.block([[c.real, -c.imag], [c.imag, c.real]]) for c in covariances)
    received = np.eye(2 * H.shape[1]) + sum(p[k] * each for k, each in enumerate(real))
    problem = cp.Problem(cp.Maximize(cp.log_det(received)), [cp.sum(p) == 1])
    return problem.solve(cp.CLARABEL) / 2 / np.log(2)


def folded_llr(mod, y, noise_var, gain):
    """``(..., bits)``, from sums over all the copies of all the points."""
    near = np.arange(-14, 15) * modulo_base(mod.name)
    copies = mod.points[:, None] + (near + 1j * near[:, None]).ravel()
    y, noise_var, gain = (a[..., None, None] for a in np.broadcast_arrays(y, noise_var, gain))
    scores = scipy.special.logsumexp(-(abs(y - gain * copies) ** 2) / noise_var, -1)[..., None, :]
    ones = np.arange(mod.order) >> np.arange(mod.bits_per_symbol)[::-1, None] & 1
    zero, one = (scipy.special.logsumexp(np.where(ones == b, scores, -np.inf), -1) for b in (0, 1))
    return zero - one
