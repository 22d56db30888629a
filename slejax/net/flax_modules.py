"""Linen and NNX modules behind one pure interface. Flax is imported only once a user has one."""

import dataclasses
import inspect
import sys
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
from jax import Array

from slejax._util import targets
from slejax._util.functions import fixed_arguments, unwrapped
from slejax.custom.calling import OFFERED


class Variables(NamedTuple):
    """A module's arrays, as nested dictionaries."""

    weights: dict[str, Any]
    constants: dict[str, Any]
    """The arrays that are not trained: Linen's other collections, or NNX's other variables."""


def class_of(module: Any) -> Any:
    """The class behind a module, a class, or a ``functools.partial`` of a class."""
    inner = unwrapped(module)
    return inner if inspect.isclass(inner) else type(module)


def _is_of(module: object, package: str) -> bool:
    return package in sys.modules and issubclass(class_of(module), sys.modules[package].Module)


def is_module(value: object) -> bool:
    """Whether it is a Flax module, or the class of one."""
    return _is_of(value, "flax.linen") or _is_of(value, "flax.nnx")


def arguments_of_call(module: Any) -> list[inspect.Parameter]:
    """The parameters of the module's ``__call__``, without ``self``."""
    return list(inspect.signature(class_of(module).__call__).parameters.values())[1:]


def is_rule(module: Any) -> bool:
    """Whether it takes a slot's ``(V, outer)``. The names ``H``, ``s`` or ``mod`` say otherwise."""
    names = [each.name for each in arguments_of_call(module)]
    of_a_block = any(own == name for own, name in zip(names, ("H", "s", "mod"), strict=False))
    return names[:1] == ["V"] or names[1:2] == ["outer"] or not of_a_block


def runs_as_it_is(module: Any) -> bool:
    """Whether it holds its own arrays and takes ``(H, s, mod)``, and so is a plain function."""
    if not is_module(module) or inspect.isclass(unwrapped(module)):
        return False
    own = arguments_of_call(module)
    third = next((p for p in own[2:3] if p.kind == p.POSITIONAL_OR_KEYWORD), None)
    takes_mod = third is not None and third.name not in OFFERED
    if third and is_rule(module):
        takes_mod &= third.default is third.empty and own[0].name != "V" and third.name != "mod"
    if _is_of(module, "flax.linen"):
        return takes_mod and module.scope is not None
    return takes_mod or any(each.kind == each.VAR_POSITIONAL for each in own)


def is_network(value: object) -> bool:
    """Whether, among the precoders, it is a module that needs weights."""
    return is_module(value) and not runs_as_it_is(value)


def has_parameters(module: Any) -> bool:
    """Whether it is an NNX module with something to train."""
    return _is_of(module, "flax.nnx") and bool(
        jax.tree.leaves(_split(unwrapped(module))[2].weights)
    )


def made(module: Any, K: int, Mt: int, layers: int, seed: int) -> Any:
    """A module as it is, or one of that class, made with those of the sizes that it names."""
    if not inspect.isclass(unwrapped(module)):
        return module
    named = targets.signature_of(class_of(module)).parameters.keys() - fixed_arguments(module)
    offered: dict[str, Any] = {"K": K, "Mt": Mt, "layers": layers, "R": layers}
    if "rngs" in named:
        from flax import nnx

        offered["rngs"] = nnx.Rngs(jax.random.key(seed, impl="threefry2x32"))
    try:
        return module(**{name: value for name, value in offered.items() if name in named})
    except TypeError as error:
        raise ValueError(
            f"Cannot make a {class_of(module).__name__} ({error}). Only K, Mt, layers, R and rngs "
            "are given to a class. Pass a module, or fix its other arguments."
        ) from error


def fields_of(module: Any) -> dict[str, Any] | None:
    """The arguments that make it again. An NNX module does not keep them."""
    if inspect.isclass(unwrapped(module)):
        return fixed_arguments(module)
    if not _is_of(module, "flax.linen"):
        return None
    own = (f for f in dataclasses.fields(module) if f.init and f.name not in ("parent", "name"))
    values = ((field, getattr(module, field.name)) for field in own)
    return {
        field.name: value
        for field, value in values
        if value is not field.default or isinstance(value, int | float | str | tuple | None)
    }


def _split(module: Any) -> tuple[Any, Any, Variables]:
    """An NNX module's structure, its random streams, and its arrays."""
    from flax import nnx

    parts: Any = nnx.split(module, nnx.Param, nnx.RngState, ...)
    structure, weights, streams, rest = parts
    return structure, streams, Variables(nnx.to_pure_dict(weights), nnx.to_pure_dict(rest))


def first_variables(
    module: Any, key: Array, inputs: tuple[Any, ...], plain: dict[str, Any], arrays: dict[str, Any]
) -> Variables:
    """The arrays that training starts from. An NNX module has its own already."""
    if not _is_of(module, "flax.linen"):
        return _split(module)[2]
    from flax.core import meta, unfreeze

    found = jax.jit(lambda *a, **k: module.init(key, *a, **plain, **k))(*inputs, **arrays)
    found = dict(unfreeze(meta.unbox(found)))
    found.pop("intermediates", None)
    return Variables(found.pop("params", {}), found)


def applied(module: Any, *inputs: Any, variables: Variables, **told: Any) -> Any:
    """What the module returns with those arrays. The module itself is never changed."""
    variables = jax.tree.map(jnp.asarray, variables)
    if _is_of(module, "flax.linen"):
        return module.apply({"params": variables.weights, **variables.constants}, *inputs, **told)
    from flax import nnx

    structure, streams, _ = _split(module)
    return nnx.merge(structure, *variables, streams, copy=True)(*inputs, **told)
