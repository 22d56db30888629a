"""Error rates of QPSK that owe nothing to slejax, for coverage.py to compare with."""

import numpy as np
from scipy import optimize, special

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


def geometric_zf(K, Mt, snr, csi_error, paths=4, grid=128):
    """On geometric channels, with the estimate's error drawn too."""
    steering = np.exp(1j * np.pi * np.outer(2 * np.arange(grid) + 1, np.arange(Mt)) / grid)

    def send(rng, s):
        rows = steering[rng.integers(grid, size=(len(s), K, paths))] / paths**0.5
        H = (gaussian(rng, len(s), K, 1, paths) @ rows)[:, :, 0]
        known = (1 - csi_error) ** 0.5 * H + csi_error**0.5 * gaussian(rng, *H.shape)
        return H, known.conj().mT @ np.linalg.solve(known @ known.conj().mT, s)

    return _by_plain_draws(send, K, snr)


def snr_for(snr, rates, target):
    """On a grid so fine that the way of interpolating does not matter."""
    return optimize.brentq(lambda x: np.interp(x, snr, np.log(rates / target)), snr[0], snr[-1])
