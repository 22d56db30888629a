"""Symbol-level precoding for the multi-user MISO downlink.

The names in ``__all__`` are the whole public interface. The submodules are private.
"""

from typing import TYPE_CHECKING

from slejax._util.version import VERSION
from slejax.channels.files.load import load_channels
from slejax.channels.models import (
    geometric_channel,
    rayleigh_channel,
    rician_channel,
    steering_vector,
)
from slejax.channels.rows import GaussianRows
from slejax.core.matrices import coupling_matrix, extrapolate, precoding_matrix
from slejax.core.signal import Signal
from slejax.core.status import Precoded, Status
from slejax.custom.host import from_numpy
from slejax.custom.rules import from_rule
from slejax.metrics.waveform import beampattern, beampattern_error, papr
from slejax.modem.constellation import Modulation, modulation
from slejax.net.given import from_net
from slejax.net.precoders import sle_net, sle_net_plus
from slejax.net.weights import NetParams, load_net, save_net
from slejax.plots.beampattern import plot_beampattern
from slejax.plots.constellation import plot_constellation
from slejax.plots.training import plot_training
from slejax.precoders.beamformer import sinr_beamformer
from slejax.precoders.block import ci_blp
from slejax.precoders.capacity import sum_capacity
from slejax.precoders.ci import ci_cf, ci_mmse, ci_opt
from slejax.precoders.constrained import ci_constrained
from slejax.precoders.folding import thp, vp
from slejax.precoders.learnt import sle_net_ser
from slejax.precoders.linear import mrt, rzf, zf
from slejax.precoders.min_power import min_power
from slejax.precoders.one_bit import c2po, squid
from slejax.precoders.robust import robust_ci_mmse, robust_rzf
from slejax.precoders.sensing import ci_dfrc, dfrc
from slejax.precoders.sle import sle_cf, sle_sub
from slejax.receivers.soft import tune_receiver
from slejax.reproduce.flops import flops
from slejax.results.results import Results, load_results
from slejax.run.simulate import simulate, simulate_power, simulate_rate, sweep
from slejax.training.course import train_net

if TYPE_CHECKING:
    from slejax.net.modules import SleNet, SleNetPlus

__version__ = VERSION
__all__ = [
    "plot_beampattern",
    "beampattern",
    "beampattern_error",
    "papr",
    "dfrc",
    "ci_dfrc",
    "GaussianRows",
    "rician_channel",
    "steering_vector",
    "Modulation",
    "NetParams",
    "Precoded",
    "Results",
    "Signal",
    "SleNet",
    "SleNetPlus",
    "Status",
    "c2po",
    "ci_blp",
    "ci_cf",
    "ci_constrained",
    "ci_mmse",
    "ci_opt",
    "coupling_matrix",
    "extrapolate",
    "flops",
    "from_net",
    "from_numpy",
    "from_rule",
    "geometric_channel",
    "load_channels",
    "load_net",
    "load_results",
    "min_power",
    "modulation",
    "mrt",
    "plot_constellation",
    "plot_training",
    "precoding_matrix",
    "rayleigh_channel",
    "robust_ci_mmse",
    "robust_rzf",
    "rzf",
    "save_net",
    "simulate",
    "simulate_power",
    "simulate_rate",
    "sinr_beamformer",
    "sle_cf",
    "sle_net",
    "sle_net_plus",
    "sle_net_ser",
    "sle_sub",
    "squid",
    "sum_capacity",
    "sweep",
    "thp",
    "train_net",
    "tune_receiver",
    "vp",
    "zf",
]


def __getattr__(name: str) -> object:
    """The modules need Flax, which is slow to import."""
    if name not in ("SleNet", "SleNetPlus"):
        raise AttributeError(f"module 'slejax' has no attribute {name!r}")
    from slejax.net import modules

    return getattr(modules, name)


def __dir__() -> list[str]:
    return sorted({*globals(), *__all__})
