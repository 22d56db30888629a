"""Warn of values that a user's precoder keeps, where its author may expect the job's."""

import inspect
import warnings

from slejax._util import targets
from slejax._util.functions import fixed_arguments, unwrapped
from slejax.core.precoder import Precoder
from slejax.custom.calling import Decorated
from slejax.net import flax_modules
from slejax.net.network import Network

_NOT_GIVEN = {
    **dict.fromkeys(["snr", "snr_db"], "Name noise_var, which is 10^(−snr/10), or"),
    **dict.fromkeys(["K", "Mt", "slots"], "Read it from the shapes of the arrays, or"),
    "seed": "Name key, or",
    **dict.fromkeys(["R", "mod", "pilots", "target_db"], "To silence this,"),
}
_OF_THE_LINK = {
    **dict.fromkeys(["noise_var", "snr", "snr_db"], "noise_var"),
    **{name: name for name in ("csi_error", "path_loss_db")},
}


def _warn_of_fields(name: str, network: Network) -> None:
    """Warn of a module's fields that are called like a part of the link, and keep their default."""
    made = flax_modules.class_of(network.source)
    for each in targets.signature_of(made).parameters.values():
        value = getattr(network.source, each.name, each.default)
        is_default = isinstance(value, int | float) and value == each.default
        if each.name in _OF_THE_LINK and is_default and each.name not in network.named:
            warnings.warn(
                f"The network {name!r} keeps its field {each.name}={value!r} on every link and at "
                f"every SNR. To be given the value, name {_OF_THE_LINK[each.name]} in __call__.",
                stacklevel=2,
            )


def warn_of_defaults(precoder: Precoder) -> None:
    """Warn of the arguments that are called like an option, and yet keep their default."""
    function, first = precoder.function, 3
    if isinstance(inner := unwrapped(function), Decorated):  # Which is then a rule or a network.
        function, first = inner.source, 2
    if isinstance(inner, Network):
        _warn_of_fields(precoder.name, inner)
        own = [p for p in flax_modules.arguments_of_call(function) if p.name not in inner.named]
    else:
        own = list(inspect.signature(function).parameters.values())
    if flax_modules.runs_as_it_is(function) and flax_modules.has_parameters(function):
        warnings.warn(
            f"Precoder {precoder.name!r} takes (H, s, mod), so it runs with the weights that it "
            "has. To have it trained, write (H, s, *, mod). To silence this, wrap it in a "
            "function.",
            stacklevel=2,
        )
    for each in own[first:]:
        is_plain = each.default is None or isinstance(each.default, int | float | str)
        fixed = each.name in precoder.fixed | fixed_arguments(function)
        if each.name in _NOT_GIVEN and is_plain and not fixed:
            warnings.warn(
                f"Precoder {precoder.name!r} runs with its own {each.name}={each.default!r}, and "
                f"is not given the option of that name. {_NOT_GIVEN[each.name]} fix it with "
                "functools.partial.",
                stacklevel=2,
            )
