"""How many blocks an error floor takes by default, with QPSK at 40 dB.

Usage: python docs/measure/floors.py [cause ...]. All causes take about half an hour.
"""

import sys
import time
import warnings

import slejax

warnings.simplefilter("ignore")
ONE_BIT = {"channel": "rayleigh", "transmitter": "one_bit"}
CAUSES = {
    "csi_error": [
        {"K": 2, "Mt": 16, "csi_error": 0.1, "channel": "rayleigh"},
        {"K": 2, "Mt": 16, "csi_error": 0.1},
        {"K": 2, "Mt": 64, "csi_error": 0.1},
        {"K": 2, "Mt": 16, "csi_error": 0.01},
        {"K": 8, "Mt": 16, "csi_error": 0.01},
        {"K": 4, "Mt": 8, "csi_error": 0.001},
        {"K": 8, "Mt": 12, "csi_error": 0.001},
    ],
    "mrt": [
        {"K": 4, "Mt": 128, "precoders": "mrt", "channel": "rayleigh"},
        {"K": 2, "Mt": 64, "precoders": "mrt"},
    ],
    "one_bit": [{"K": K, "Mt": Mt, **ONE_BIT} for K, Mt in [(4, 32), (4, 64), (2, 32)]],
}
for cause in sys.argv[1:] or CAUSES:
    for keys in CAUSES[cause]:
        start = time.perf_counter()
        (row,) = slejax.simulate(**{"precoders": "zf", "snr": 40, "progress": False} | keys).rows
        found = "{ber:.1e} ({ber_low:.1e} to {ber_high:.1e}), {blocks:,} blocks, {state}"
        print(keys, found.format_map(row), f"{time.perf_counter() - start:.0f} s", flush=True)
