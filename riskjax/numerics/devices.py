"""`vmap` over a batch too large for memory or for one device."""

import functools
import math
from collections.abc import Callable
from typing import Any

import equinox as eqx
import jax
import jax.extend
import jax.numpy as jnp
import numpy as np
from jax import lax
from jax.sharding import Mesh, NamedSharding, PartitionSpec

from riskjax.errors import InputError
from riskjax.numerics.boundary import is_traced, require_x64

# The working memory of one chunk on one device.
CHUNK_BYTES = 256 * 2**20


def map_devices(function: Callable[[Any], Any], batch: Any, *, chunk: int | None = None) -> Any:
    """`jax.vmap(function)(batch)`, in chunks that fit memory, sharded over all devices and processes.

    Every array in `batch` has the batch as its leading axis. Each device maps over `chunk` members at a time; by
    default as many as take about 256 MB of working memory. Under `jax.distributed`, every process passes the same
    batch and gets the whole result.
    """
    require_x64()
    arrays, rest = eqx.partition(batch, eqx.is_array)
    sizes = {leaf.shape[:1] for leaf in jax.tree.leaves(arrays)}
    if len(sizes) != 1 or sizes <= {(), (0,)}:
        raise InputError(
            "Every array in the batch must have one leading axis of the same length, "
            f"but they lead with {sorted(sizes)}. "
            "Stack the members: jax.tree.map(lambda *leaves: jnp.stack(leaves), *members)."
        )
    if chunk is not None and (not isinstance(chunk, int) or chunk < 1):
        raise InputError(f"chunk must be a whole number of at least 1, not {chunk!r}.")
    mesh = Mesh(np.array(jax.devices()), "batch")
    if not is_traced(arrays):
        arrays = jax.tree.map(functools.partial(_replicated, mesh), arrays)
    return _mapped(function, arrays, rest, mesh, chunk)


def _replicated(mesh: Mesh, leaf: Any) -> Any:
    if jax.process_count() == 1:
        return leaf
    return jax.make_array_from_callback(leaf.shape, NamedSharding(mesh, PartitionSpec()), np.asarray(leaf).__getitem__)


@eqx.filter_jit
def _mapped(function: Callable[[Any], Any], arrays: Any, rest: Any, mesh: Mesh, chunk: int | None) -> Any:
    member = jax.jit(lambda arrays: function(eqx.combine(arrays, rest)))
    count = len(jax.tree.leaves(arrays)[0])
    share = math.ceil(count / mesh.size)
    if chunk is None:
        one = jax.tree.map(lambda leaf: leaf[0], arrays)
        chunk = max(1, CHUNK_BYTES // _working_bytes(jax.make_jaxpr(member)(one).jaxpr))
    chunks = math.ceil(share / chunk)
    chunk = math.ceil(share / chunks)

    def split(leaf: jax.Array) -> jax.Array:
        # Copies of the last member fill the chunks, since they are as valid as it is.
        padding = [(0, mesh.size * chunks * chunk - count)] + [(0, 0)] * (leaf.ndim - 1)
        return jnp.pad(leaf, padding, mode="edge").reshape(mesh.size * chunks, chunk, *leaf.shape[1:])

    def on_device(shard: Any) -> Any:
        return lax.all_gather(lax.map(jax.vmap(member), shard), "batch", tiled=True)

    sharded = jax.shard_map(
        on_device, mesh=mesh, in_specs=PartitionSpec("batch"), out_specs=PartitionSpec(), check_vma=False
    )
    return jax.tree.map(lambda leaf: leaf.reshape(-1, *leaf.shape[2:])[:count], sharded(jax.tree.map(split, arrays)))


def _working_bytes(jaxpr: Any) -> int:
    """A rough bound on one member's memory: several copies of the largest array that its program makes."""
    largest = max((8 * math.prod(getattr(v.aval, "shape", ())) for eqn in jaxpr.eqns for v in eqn.outvars), default=8)
    return max([8 * largest, *map(_working_bytes, jax.extend.core.subjaxprs(jaxpr))])
