"""Error rates of QPSK, and ZF's sum rate, that owe nothing to slejax. coverage.py uses them."""

import numpy as np
from scipy import optimize, special, stats

POINTS = np.exp(1j * np.pi * (np.arange(4) / 2 + 1 / 4))


def _sigma(snr):
    return 10 ** (-np.asarray(snr, float) / 20)


def _wrong(y, s, snr):
    """The share of wrong bits at each SNR, over the last axis of `y`, with the noise integrated."""
    margins = np.concatenate([y.real * np.sign(s.real), y.imag * np.sign(s.imag)], -1)
    return np.array([special.erfc(margins / sigma).mean(-1) / 2 for sigma in _sigma(snr)])


def zf(K, Mt, snr, csi_error=0):
    """On Rayleigh channels, exactly: that of Mt − K + 1 combined branches."""
    mean, branches = (1 - csi_error) / (csi_error + _sigma(snr) ** 2) / K / 2, Mt - K + 1
    return special.betainc(branches, branches, (1 - np.sqrt(mean / (1 + mean))) / 2)


def richardson(Mt, steps, snr, directions=3000):
    """For two users on Rayleigh channels, by a sum over the eigenvalues of H Hᴴ."""
    rng, total = np.random.default_rng(0), 0
    grid = np.meshgrid(np.arange(8.1, 3 * Mt, 0.25), np.arange(8, 2 * Mt, 1.0))
    large, small = (each[grid[0] > grid[1]] for each in grid)
    density = (Mt - 2) * np.log(large * small) - large - small + 2 * np.log(large - small)
    density, eigenvalues = special.softmax(density), np.c_[large, small]
    passed = 1 - (1 - eigenvalues / (Mt + 2)) ** steps
    for n in range(directions):
        share, phase = (n + 0.5) / directions, np.exp(2j * np.pi * rng.random())
        u = np.array([share**0.5, (1 - share) ** 0.5 * phase])
        U, s = np.c_[u, [-u[1].conj(), u[0]]], POINTS[[0, n % 4]]
        parts = passed * (U.conj().T @ s)
        y = parts @ U.T / np.sqrt((abs(parts) ** 2 / eigenvalues).sum(1, keepdims=True))
        total += _wrong(y, s, snr) @ density
    return total / directions


def gaussian(rng, *shape):
    """CN(0, 1)."""
    return rng.normal(0, 0.5**0.5, (*shape, 2)).view(complex)[..., 0]


def _by_plain_draws(send, K, snr):
    """From ten million slots. `send` draws a channel for each, and gives it with its x."""
    rng, total, rounds = np.random.default_rng(0), 0, 200
    for _ in range(rounds):
        s = rng.choice(POINTS, (50_000, K, 1))
        H, x = send(rng, s)
        y = H @ x / np.linalg.norm(x, axis=1, keepdims=True)
        total += _wrong(y[..., 0], s[..., 0], snr).mean(1)
    return total / rounds


def mrt(K, Mt, snr):
    """On Rayleigh channels."""

    def send(rng, s):
        H = gaussian(rng, len(s), K, Mt)
        return H, H.conj().mT @ s

    return _by_plain_draws(send, K, snr)


def geometric(rng, count, K, Mt, paths=4, grid=128):
    steering = np.exp(1j * np.pi * np.outer(2 * np.arange(grid) + 1, np.arange(Mt)) / grid)
    rows = steering[rng.integers(grid, size=(count, K, paths))] / paths**0.5
    return (gaussian(rng, count, K, 1, paths) @ rows)[:, :, 0]


def geometric_zf(K, Mt, snr, csi_error):
    """On geometric channels, with the estimate's error drawn too."""

    def send(rng, s):
        H = geometric(rng, len(s), K, Mt)
        known = (1 - csi_error) ** 0.5 * H + csi_error**0.5 * gaussian(rng, *H.shape)
        return H, known.conj().mT @ np.linalg.solve(known @ known.conj().mT, s)

    return _by_plain_draws(send, K, snr)


def _axis_rate(levels, snr):
    """The bits that one axis of a Gaussian channel carries with Gray labels."""
    nodes, weights = special.roots_hermite(96)
    y = levels[:, None, None] + _sigma(snr)[:, None] * nodes
    scores = -(((y[:, None] - levels[:, None, None]) / _sigma(snr)[:, None]) ** 2)
    places = np.arange(len(levels))
    gray, rate = places ^ places >> 1, 0
    for i in range(int(np.log2(len(levels)))):
        agreeing = ((gray[:, None] ^ gray) >> i & 1 == 0)[..., None, None]
        lost = special.logsumexp(scores, 1) - special.logsumexp(scores, 1, b=agreeing)
        rate += 1 - lost.mean(0) @ weights / weights.sum() / np.log(2)
    return rate


def zf_sum_rate(channel, K, order, snr, slots=128):
    """Of square QAM at K × K with one gain a block, by that integral for a million blocks."""
    rng, levels = np.random.default_rng(0), np.arange(1 - order**0.5, order**0.5, 2)
    levels /= np.sqrt(2 * np.mean(levels**2))
    loss_db = []
    for _ in range(200):
        s = rng.choice(levels, (5000, K, slots, 2)).view(complex)[..., 0]
        x = np.linalg.inv(channel(rng, len(s), K, K)) @ s
        loss_db.extend(10 * np.log10((abs(x) ** 2).sum(1).mean(1)))
    grid, loss_db = np.arange(-50, 50, 0.05), np.array(loss_db)
    curve = 2 * K * _axis_rate(levels, grid)
    return np.array([np.interp(each - loss_db, grid, curve).mean() for each in snr])


def snr_for(snr, rates, target):
    """On a grid so fine that the way of interpolating does not matter."""
    return optimize.brentq(lambda x: np.interp(x, snr, np.log(rates / target)), snr[0], snr[-1])


def with_pilots(Mt, P, snr_db):
    """The BER of one user with QPSK and P pilots, on a Rayleigh channel.

    With y and the estimate g both scaled to unit noise, a bit is wrong if |y + g| < |y − g|. The
    two sides are independent, and their squares are non-central χ².
    """
    ratios = np.geomspace(1e-6, 150, 600)  # The user's own SNR.
    y, g = np.sqrt(ratios * 1j), np.sqrt(P * ratios)
    r = np.linspace(0, 30, 3001)[:, None]
    larger = 2 * r * stats.ncx2.pdf(r**2, 2, abs(y - g) ** 2)
    wrong = np.trapezoid(larger * stats.ncx2.cdf(r**2, 2, abs(y + g) ** 2), r, axis=0)
    density = stats.gamma.pdf(ratios, Mt, scale=10 ** (np.reshape(snr_db, (-1, 1)) / 10))
    return np.trapezoid(wrong * density * ratios, np.log(ratios))
