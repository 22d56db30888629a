"""Our precoders by name, and the record of any function that a user has."""

import functools

from slejax._util.functions import Function, fixed_arguments, name_of, unwrapped
from slejax.core.precoder import Precoder
from slejax.custom.host import from_numpy
from slejax.custom.rules import from_rule
from slejax.net.flax_modules import is_network
from slejax.net.network import Network
from slejax.net.precoders import SLE_NET, SLE_NET_PLUS
from slejax.precoders.beamformer import SINR_BEAMFORMER
from slejax.precoders.block import CI_BLP
from slejax.precoders.capacity import CAPACITY
from slejax.precoders.ci import CI_CF, CI_MMSE, CI_OPT
from slejax.precoders.constrained import CI_CONSTRAINED
from slejax.precoders.folding import THP, VP
from slejax.precoders.learnt import SLE_NET_SER
from slejax.precoders.linear import MRT, RZF, ZF
from slejax.precoders.one_bit import C2PO, SQUID
from slejax.precoders.robust import ROBUST_CI_MMSE, ROBUST_RZF
from slejax.precoders.sensing import CI_DFRC, DFRC
from slejax.precoders.sle import SLE_CF, SLE_SUB

_RULES = ZF, SLE_SUB, SLE_NET, SLE_CF, CI_CF, CI_OPT, SLE_NET_PLUS, MRT, RZF, CI_MMSE
_OURS = (
    *(*_RULES, ROBUST_RZF, ROBUST_CI_MMSE, SLE_NET_SER, THP, VP),
    *(CI_BLP, CI_CONSTRAINED, SQUID, C2PO, DFRC, CI_DFRC, SINR_BEAMFORMER, CAPACITY),
)
CATALOGUE = {precoder.name: precoder for precoder in _OURS}
SLOT_RULES = tuple(precoder.name for precoder in _RULES)
PAPERS_SIX = SLOT_RULES[:6]


def describe(function: Function) -> Precoder:
    """The record of one of ours, a module, a decorated or plain function, or a ``partial``."""
    function = Network(function) if is_network(function) else function
    name, inner, fixed = name_of(function), unwrapped(function), fixed_arguments(function)
    for ours in CATALOGUE.values():
        if ours.function is function:
            return ours
        if ours.function is inner:
            network = None if "params" in fixed else ours.network
            return ours._replace(name=name, function=function, built_in=None, network=network)
    if isinstance(inner, Network | from_rule):
        network = inner if isinstance(inner, Network) else None
        is_rule = network is None or network.is_rule
        return Precoder(name, function, inverts=is_rule, slots_alone=is_rule, network=network)
    if isinstance(inner, from_numpy):
        return Precoder(name, functools.partial(inner.source, **fixed), on_host=True)
    return Precoder(name, function)
