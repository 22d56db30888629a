"""Draw the figures of the README and of the manual's pages, and print their numbers.

Usage: python docs/measure/figures.py [figure ...]. They are written here, in a few minutes.
"""

import itertools
import json
import sys
from pathlib import Path

import slejax


def save(axes, name):
    (getattr(axes, "figure", None) or axes[0].figure).savefig(f"{name}.png", dpi=180)


def cells(name):
    notebook = json.loads((Path(__file__).parents[1] / "examples" / f"{name}.ipynb").read_text())
    return ["".join(cell["source"]) for cell in notebook["cells"] if cell["cell_type"] == "code"]


def tutorial():
    exec("\n".join(cells("tutorial")[:3]), names := {})
    save(names["ax"], "tutorial")


def sensing():
    exec("\n".join(cells("sensing")), names := {})
    save(names["ax"], "sensing")


def power():
    print(results := slejax.simulate_power(K=8, channel="rayleigh"))
    save(results.plot(style="ieee"), "power")
    print(slejax.simulate_power(K=3, Mt=4, channel="rayleigh"))


def block_length():
    keys = {"estimator": "importance", "snr": 20, "rescale": "block"}
    results = slejax.sweep(slots=[4, 8, 12, 16, 24], precoders=["zf", "ci_blp", "ci_opt"], **keys)
    print(results)
    save(results.plot(style="ieee"), "block_length")


def transmitters():
    keys = {"K": 8, "Mt": 32, "channel": "rayleigh", "snr": "0:2:14"}
    kinds = ["ideal", "per_antenna", "constant_envelope", "one_bit"]
    results = slejax.sweep(transmitter=kinds, precoders=["zf", "ci_constrained"], **keys)
    print(results)
    save(results.plot(style="ieee", compare=True, ylim=(1e-7, 0.3)), "transmitters")


def rates():
    keys = {"K": 8, "channel": "rayleigh", "progress": False}
    mods = ["qpsk", "16qam"]
    qpsk, qam = (slejax.simulate_rate(mod=mod, snr="0:2.5:30", **keys) for mod in mods)
    print(results := qpsk + qam)
    save(results.plot(style="ieee"), "rates")

    pairs = [("ci_opt", "zf"), ("ci_opt", "rzf"), ("ci_mmse", "rzf")]
    print("dB gained by", *(" over ".join(pair) for pair in pairs), sep=" | ")
    for mod, Mt in ("qpsk", 8), ("16qam", 8), ("qpsk", 16):
        names = ["zf", "rzf", "ci_opt", "ci_mmse"]
        run = slejax.simulate_rate(
            mod=mod, Mt=Mt, snr="-5:1:35", precoders=names, target_width=0.01, **keys
        )
        for code_rate in 0.5, 0.75, 0.9:
            rate = code_rate * 8 * slejax.modulation(mod).bits_per_symbol
            gains = (run.gain_db(*pair, rate=rate, interval=True) for pair in pairs)
            print(mod, Mt, code_rate, *(f"{g:.2f} ± {high - g:.2f}" for g, _, high in gains))

    for slots in 16, 64, 128, 1024:
        print(slejax.simulate_rate(mod="16qam", snr=[5, 15], blocks=4000, slots=slots, **keys))


def receivers():
    names = ["zf", "rzf", "sle_cf", "ci_opt", "thp", "vp"]
    keys = {"K": 8, "mod": "16qam", "channel": "rayleigh", "snr": "10:2.5:40", "precoders": names}
    keys |= {"rescale": "block", "slots": 64, "estimator": "importance", "blocks": 40_000}
    print(results := slejax.sweep(pilots=[0, 8], **keys))
    save(results.plot(style="ieee", ylim=(1e-6, 0.5)), "receivers")
    for pilots, ber in itertools.product([0, 8], [0.1, 0.01, 0.003]):
        own = results.select(pilots=pilots)
        print(pilots, ber, {name: round(own.snr_for(name, ber), 1) for name in names})


DRAWN = tutorial, power, block_length, transmitters, rates, receivers, sensing
FIGURES = {each.__name__: each for each in DRAWN}
for name in sys.argv[1:] or FIGURES:
    FIGURES[name]()
