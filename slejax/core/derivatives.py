"""Say in plain words where there is no gradient."""

import functools
from typing import Any

import jax
import jax.numpy as jnp
from jax.extend.core import Primitive
from jax.interpreters import ad, batching, mlir

from slejax._util import checks
from slejax.core.loops import Tree


def _refuse(*_: object, message: str) -> Any:
    raise ValueError(message)


# An identity on tangents that cannot be transposed. Reverse mode meets it before it meets the
# solver's while_loop, and forward mode passes through.
_one_way = Primitive("one_way")
_one_way.def_impl(lambda tangent, message: tangent)
_one_way.def_abstract_eval(lambda tangent, message: tangent)
mlir.register_lowering(_one_way, lambda _, tangent, message: [tangent])
batching.defvectorized(_one_way)
ad.deflinear2(_one_way, _refuse)


@functools.partial(jax.custom_jvp, nondiff_argnums=(0,))
def _marked(message: str, value: object) -> Any:
    return value


@_marked.defjvp
def _marked_jvp(message: str, primals: Any, tangents: Any) -> Any:
    return _marked(message, *primals), _one_way.bind(*tangents, message=message)


def forward_only(
    name: str, results: Tree, remedy: str = "For a gradient use ci_opt, sle_cf or a network."
) -> Tree:
    """`results`, of a solver that has derivatives in forward mode but not in reverse mode."""
    message = (
        f"{name} has no reverse-mode gradient, because its number of steps is not known "
        f"beforehand. {remedy} jax.jvp and jax.jacfwd work."
    )

    def mark(array: Any) -> Any:
        if checks.is_traced(array) and jnp.issubdtype(array.dtype, jnp.inexact):
            return _marked(message, array)
        return array

    return jax.tree.map(mark, results)


def without_derivative(message: str, inputs: Tree) -> Tree:
    """`inputs`, for a computation that has no derivative at all. Asking for one raises."""
    identity = jax.custom_jvp(lambda tree: tree)
    identity.defjvp(lambda *_: _refuse(message=message))
    return identity(inputs)
