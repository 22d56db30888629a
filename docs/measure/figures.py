"""Draw the figures of the README, power.md and transmitters.md here, and print their numbers.

Usage: python docs/measure/figures.py [figure ...]. All of them take a few minutes.
"""

import json
import sys
from pathlib import Path

import slejax


def save(axes, name):
    (getattr(axes, "figure", None) or axes[0].figure).savefig(f"{name}.png", dpi=180)


def tutorial():
    notebook = json.loads((Path(__file__).parents[1] / "examples" / "tutorial.ipynb").read_text())
    code = ["".join(cell["source"]) for cell in notebook["cells"] if cell["cell_type"] == "code"]
    exec("\n".join(code[:3]), names := {})
    save(names["ax"], "tutorial")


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


FIGURES = {each.__name__: each for each in (tutorial, power, block_length, transmitters)}
for name in sys.argv[1:] or FIGURES:
    FIGURES[name]()
