"""5G LDPC codewords through three precoders: does a real decoder work where our rate says?

It needs Sionna 2, which slejax does not install: pip install sionna-no-rt. On a CPU it takes about
ten minutes.
"""

import functools

import jax
import numpy as np
import torch
from sionna.phy.fec.ldpc import LDPC5GDecoder, LDPC5GEncoder

import slejax

jax.config.update("jax_enable_x64", True)
K, BLOCKS, SLOTS, LENGTH = 8, 512, 128, 8192
mod, rng = slejax.modulation("16qam"), np.random.default_rng(0)
H = np.asarray(slejax.rayleigh_channel(jax.random.key(0), BLOCKS, K, K))
noise = rng.normal(size=(BLOCKS, SLOTS, K, 2)) @ [1, 1j] / np.sqrt(2)
# Each user's bits are shuffled, so that every codeword meets all the blocks.
places = rng.permutation(BLOCKS * SLOTS * mod.bits_per_symbol)


def symbols(codewords):
    """From (codewords, LENGTH) to (BLOCKS, SLOTS, K). Each user has a K-th of the codewords."""
    s = mod.modulate(codewords.reshape(K, -1)[:, places])
    return s.T.reshape(BLOCKS, SLOTS, K)


def soft_bits(name, s, snr_db):
    """Send s, and return the LLRs of the codewords."""
    noise_var = 10 ** (-snr_db / 10)
    options = {"noise_var": noise_var} if name == "rzf" else {}
    sent = getattr(slejax, name)(H, s, mod, **options)
    # One gain for a whole block, at a mean power of 1: this is rescale=block.
    common = (sent.gain**-2).mean(1, keepdims=True) ** -0.5
    y = (sent.x * (common / sent.gain)[..., None]) @ H.mT

    receiver = slejax.tune_receiver(y, s, mod, noise_var)
    llr = np.asarray(mod.llr(y + np.sqrt(noise_var) * noise, *receiver))
    by_user = llr.reshape(BLOCKS * SLOTS, K, -1).swapaxes(0, 1).reshape(K, -1)
    return by_user[:, places.argsort()].reshape(-1, LENGTH)


def share_lost(decoder, messages, s, name, snr_db):
    """Of every fourth codeword. Sionna's LLRs are positive for a 1, so the sign is turned."""
    llr = torch.tensor(-soft_bits(name, s, snr_db)[::4], dtype=torch.float32)
    decoded = torch.cat([decoder(some).cpu() for some in llr.split(4)])
    return (decoded != messages[::4]).any(1).float().mean().item()


def threshold(lost, low):
    """The SNR at which a tenth of the codewords are lost, to ±0.03 dB, by bisection."""
    high = low + 4
    if not lost(low) > 0.1 >= lost(high):
        raise SystemExit(f"The threshold is not between {low:.1f} and {high:.1f} dB.")
    for _ in range(6):
        middle = (low + high) / 2
        low, high = (middle, high) if lost(middle) > 0.1 else (low, middle)
    return (low + high) / 2


names = ["zf", "rzf", "ci_opt"]
same_channels = {"data": H, "name": "array", "normalize": "none", "trajectory": 1}
rates = slejax.simulate_rate(
    mod=mod, channel=same_channels, blocks=BLOCKS, precoders=names, snr="5:1:30", progress=False
)
print("code rate  precoder  our rate reaches it  decoder's threshold  apart (dB)")
for code_rate in (1 / 2, 3 / 4):
    encoder = LDPC5GEncoder(int(code_rate * LENGTH), LENGTH)
    decoder = LDPC5GDecoder(encoder, num_iter=50)
    shape = K * len(places) // LENGTH, encoder.k
    messages = torch.tensor(rng.integers(2, size=shape), dtype=torch.float32)
    s = symbols(encoder(messages).cpu().numpy())
    for name in names:
        ours = rates.snr_for(name, rate=code_rate * K * mod.bits_per_symbol)
        real = threshold(functools.partial(share_lost, decoder, messages, s, name), ours)
        print(f"{code_rate:9.2f}  {name:8}  {ours:19.2f}  {real:19.2f}  {real - ours:10.2f}")
