"""From the arrays that a caller has to one axis of blocks on each device, and back."""

from collections.abc import Callable, Sequence

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array
from jax.sharding import NamedSharding, PartitionSpec

from slejax._util.checks import AnyArray
from slejax.core.loops import Tree, alike


def _on_each_device(function: Callable[..., Tree], own: Sequence[Array], shared: object) -> Tree:
    """Where blocks are sharded over a mesh, let each device work on those that it holds."""
    meshes = (jax.typeof(array).sharding.mesh for array in jax.tree.leaves((own, shared)))
    mesh = next((mesh for mesh in meshes if mesh.explicit_axes), None)
    if mesh is None:
        return function(own, shared)
    layouts = [jax.typeof(array).sharding.spec[:-2] for array in own]
    layout = next((each for each in layouts if any(each)), layouts[0])

    def spec(array: Array) -> PartitionSpec:
        axes = zip(layout, array.shape, strict=False)
        return PartitionSpec(*(name if length > 1 else None for name, length in axes))

    specs = [spec(array) for array in own]
    on_shards = jax.shard_map(
        function,
        mesh=mesh,
        in_specs=(specs, PartitionSpec()),
        out_specs=PartitionSpec(*layout),
        axis_names=set(mesh.explicit_axes),
        check_vma=False,
    )

    @jax.jit  # Outside it, an array that is not yet on the mesh could not be put there.
    def placed(own: list[Array], shared: object) -> Tree:
        own = jax.reshard(own, [NamedSharding(mesh, each) for each in specs])
        return on_shards(own, jax.reshard(shared, NamedSharding(mesh, PartitionSpec())))

    return placed(list(own), shared)


def over_blocks(function: Callable[..., Tree], own: Sequence[Array], *shared: object) -> Tree:
    """``function(*own, *shared)``, for a function that takes and gives one axis of blocks.

    Each of `own` is a matrix for every block, with any leading axes that broadcast.
    """

    def flattened(own: Sequence[Array], shared: tuple[object, ...]) -> Tree:
        leading = np.broadcast_shapes(*(array.shape[:-2] for array in own))
        own, shared = alike((own, shared))
        whole = (jnp.broadcast_to(array, leading + array.shape[-2:]) for array in own)
        results = function(*(array.reshape(-1, *array.shape[-2:]) for array in whole), *shared)
        return jax.tree.map(lambda array: array.reshape(leading + array.shape[1:]), results)

    rank = max(array.ndim for array in own)
    return _on_each_device(flattened, [jax.lax.broadcast_to_rank(a, rank) for a in own], shared)


def over_slots(
    function: Callable[..., Tree],
    H: AnyArray,
    s: AnyArray,
    *shared: object,
    own: Sequence[Array] = (),
) -> Tree:
    """:func:`over_blocks` for complex ``(blocks, K, Mt)``, ``(blocks, Ns, K)`` and any `own`.

    The function's results are ``(blocks, Ns, ...)``. For a lone slot ``(K,)`` they lose that axis.
    """
    dtype = jnp.result_type(H, s, jnp.complex64)
    channels, symbols = jnp.asarray(H, dtype), jnp.atleast_2d(jnp.asarray(s, dtype))
    results = over_blocks(function, (channels, symbols, *own), *shared)
    if s.ndim == 1:
        return jax.tree.map(lambda array: array.squeeze(H.ndim - 2), results)
    return results
