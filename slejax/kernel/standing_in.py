"""Leave the choice between kernel and definition until JAX knows what a program is for.

A program that is being traced may yet be lowered for a GPU, or exported to run elsewhere. Neither
can hold the kernel. Only the function that is chosen is traced in full.
"""

from collections.abc import Callable, Sequence
from typing import Any

import jax
from jax import Array
from jax.extend.core import Primitive
from jax.interpreters import batching, mlir

from slejax._util import runtime
from slejax.core.loops import Tree

_Flat = Callable[..., list[Array]]

_either = Primitive("kernel_or_definition")
_either.multiple_results = True


@_either.def_impl
def _run(*arrays: Array, kernel: _Flat, definition: _Flat, name: str) -> list[Array]:
    return kernel(*arrays)


@_either.def_abstract_eval
def _types(*types: Any, kernel: _Flat, definition: _Flat, name: str) -> Sequence[Any]:
    return jax.make_jaxpr(kernel)(*types).out_avals


def _lowered(context: Any, *arrays: Any, kernel: _Flat, definition: _Flat, name: str) -> Any:
    module = context.module_context
    runs_here = tuple(module.platforms) == ("cpu",) and not module.lowering_parameters.for_export
    return mlir.lower_fun(kernel if runs_here else definition)(context, *arrays)


def _batched(
    arrays: Sequence[Array], axes: Sequence[int | None], name: str, **functions: _Flat
) -> Any:
    mapped = {which: jax.vmap(function, tuple(axes)) for which, function in functions.items()}
    results = _either.bind(*arrays, name=f"{name} over {axes}", **mapped)
    return results, [0] * len(results)


mlir.register_lowering(_either, _lowered)
batching.primitive_batchers[_either] = _batched


def kernel_or_definition(
    name: str, kernel: Callable[..., Tree], definition: Callable[..., Tree], *arguments: Any
) -> Tree:
    """Either function of `arguments`. The two must give equal results.

    A trace shows neither, so the `name` must tell them from any other two.
    """
    leaves, structure = jax.tree.flatten(arguments)
    x64 = runtime.x64()

    def flat(function: Callable[..., Tree]) -> _Flat:
        def of_leaves(*leaves: Array) -> list[Array]:
            with jax.enable_x64(x64):  # JAX may lower a program after the caller's scope has ended.
                return jax.tree.leaves(function(*jax.tree.unflatten(structure, leaves)))

        return of_leaves

    results = _either.bind(*leaves, kernel=flat(kernel), definition=flat(definition), name=name)
    return jax.tree.unflatten(jax.tree.structure(jax.eval_shape(kernel, *arguments)), results)
