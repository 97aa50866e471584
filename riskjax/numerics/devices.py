"""`vmap` over a batch too large for memory, for one core or for one device."""

import dataclasses
import functools
import hashlib
import math
import pickle
from collections.abc import Callable, Hashable
from concurrent.futures import ThreadPoolExecutor
from typing import Any, NamedTuple

import equinox as eqx
import jax
import jax.numpy as jnp
import numpy as np
from jax import lax
from jax.sharding import Mesh, NamedSharding, PartitionSpec

from riskjax.errors import InputError
from riskjax.numerics.boundary import is_traced, require_x64
from riskjax.numerics.capacity import chunk_bytes, usable_cores, working_bytes
from riskjax.numerics.waiting import notice, reporter
from riskjax.numerics.xla.threads import Sharing, sharing

# A batch is cut into this many pieces for each core, so that the cores finish together though members differ.
PIECES_PER_CORE = 4
PROGRESS_STEPS = 20


def map_devices(
    function: Callable[..., Any],
    batch: Any,
    *shared: Any,
    chunk: int | None = None,
    progress: bool | Callable[[int, int], Any] | None = False,
) -> Any:
    """`jax.vmap(function)(batch)`, in chunks that fit memory, over all cores, devices and processes.

    Every array in `batch` has the batch as its leading axis. Each member is called as `function(member, *shared)`, and
    other floats or arrays in `shared` compile nothing. Each core or device maps over at most `chunk` members at a time;
    by default as many as its free memory holds. `progress=True` counts the finished members on standard error, and a
    function is called with that count and the total. Under `jax.distributed`, every process passes the same arguments
    and gets the whole result. Under a transformation the batch is one program, and reports no progress.
    """
    require_x64()
    arrays, fixed = eqx.partition(batch, eqx.is_array)
    sizes = {leaf.shape[:1] for leaf in jax.tree.leaves(arrays)}
    if len(sizes) != 1 or sizes <= {(), (0,)}:
        raise InputError(
            "Every array in the batch must have one leading axis of the same length, "
            f"but they lead with {sorted(sizes)}. "
            "Stack the members: jax.tree.map(lambda *leaves: jnp.stack(leaves), *members)."
        )
    if chunk is not None and (not isinstance(chunk, int) or chunk < 1):
        raise InputError(f"chunk must be a whole number of at least 1, not {chunk!r}.")
    ((count,),) = sizes
    call = _Call(function, fixed, jax.tree.map(_as_argument, shared))
    report = reporter(progress, "members")
    try:
        return _mapped(call, arrays, count, chunk, report)
    finally:
        notice.end()


class _Call(NamedTuple):
    """All that the members share. Its arrays are arguments of the program, and the rest is part of it."""

    function: Callable[..., Any]
    fixed: Any
    shared: tuple[Any, ...]


@dataclasses.dataclass(frozen=True)
class _Constant:
    """A value with no hash, such as a DataFrame, known by its content."""

    digest: bytes
    value: Any = dataclasses.field(compare=False)


def _as_argument(leaf: Any) -> Any:
    if isinstance(leaf, float):
        return np.asarray(leaf)
    if eqx.is_array(leaf) or isinstance(leaf, Hashable):
        return leaf
    content = pickle.dumps(leaf)
    return _Constant(hashlib.sha256(content).digest(), pickle.loads(content))


def _mapped(call: _Call, arrays: Any, count: int, chunk: int | None, report: Callable[[int, int], Any] | None) -> Any:
    mesh = Mesh(np.array(jax.devices()), "batch")
    member_bytes, spread, holds_tracers, witness = _survey(call, _first(arrays))
    traced = holds_tracers or is_traced(call, arrays, witness)
    on_cpu = jax.default_backend() == "cpu"
    threads = usable_cores() if on_cpu and mesh.size == 1 and not traced and spread != Sharing.NONE else 1
    if on_cpu and threads * mesh.size > 1 and spread == Sharing.MEMBERS:
        chunk = 1
    if not is_traced(arrays):
        arrays = jax.tree.map(functools.partial(_replicated, mesh), arrays)
    chunk = chunk or max(1, chunk_bytes(threads) // member_bytes)

    pieces = PIECES_PER_CORE * threads if threads > 1 else 1
    if report and not traced:
        # A smaller chunk would leave part of a GPU idle.
        most = count if on_cpu else math.ceil(count / (chunk * mesh.size))
        pieces = max(pieces, min(PROGRESS_STEPS, most))
    size = min(count, mesh.size * math.ceil(count / (pieces * mesh.size)))
    plan = (mesh, size, _evened(math.ceil(size / mesh.size), chunk))
    if traced or (size == count and not report):
        return _piece(call, arrays, np.int64(0), *plan)

    # Compiled here, since JAX's settings and contexts hold only in the caller's thread.
    arrays = jax.tree.map(jnp.asarray, arrays)
    program = _piece.lower(call, arrays, np.int64(0), *plan).compile()  # type: ignore[attr-defined]
    notice.end()
    report = report or (lambda done, total: None)
    return _joined(_in_threads(lambda start: program(call, arrays, start, *plan), count, size, threads, report), count)


def _in_threads(
    piece: Callable[[Any], Any], count: int, size: int, threads: int, report: Callable[[int, int], Any]
) -> list[Any]:
    """A running program releases Python's lock, so each thread keeps a core busy."""
    results, pool = [], ThreadPoolExecutor(threads)
    try:
        report(0, count)
        for result in pool.map(lambda start: jax.block_until_ready(piece(start)), np.arange(0, count, size)):
            results.append(result)
            report(min(len(results) * size, count), count)
    finally:
        pool.shutdown(cancel_futures=True)
    return results


def _evened(members: int, chunk: int) -> int:
    """The least chunk that takes the members in as few turns."""
    return math.ceil(members / math.ceil(members / chunk))


def _replicated(mesh: Mesh, leaf: Any) -> Any:
    if jax.process_count() == 1:
        return leaf
    return jax.make_array_from_callback(leaf.shape, NamedSharding(mesh, PartitionSpec()), np.asarray(leaf).__getitem__)


@eqx.filter_jit
def _piece(call: _Call, arrays: Any, start: Any, mesh: Mesh, size: int, chunk: int) -> Any:
    """The results of `size` members from `start`."""
    notice.arm()
    chunks = mesh.size * math.ceil(size / (mesh.size * chunk))
    # Copies of the last member fill the chunks, since they are as valid as it is.
    members = jnp.minimum(start + jnp.arange(chunks * chunk), len(jax.tree.leaves(arrays)[0]) - 1).reshape(
        chunks, chunk
    )

    def on_device(shard: Any) -> Any:
        return lax.map(jax.vmap(functools.partial(_member, call)), shard)

    @functools.partial(
        jax.shard_map, mesh=mesh, in_specs=PartitionSpec("batch"), out_specs=PartitionSpec(), check_vma=False
    )
    def on_all(shard: Any) -> Any:
        return lax.all_gather(on_device(shard), "batch", tiled=True)

    # Under `shard_map` the function is traced afresh, which takes seconds.
    results = (on_all if mesh.size > 1 else on_device)(jax.tree.map(lambda leaf: leaf[members], arrays))
    return jax.tree.map(lambda leaf: leaf.reshape(chunks * chunk, *leaf.shape[2:])[:size], results)


@functools.partial(jax.jit, static_argnums=1)
def _joined(pieces: list[Any], count: int) -> Any:
    return jax.tree.map(lambda *leaves: jnp.concatenate(leaves)[:count], *pieces)


@eqx.filter_jit
def _member(call: _Call, arrays: Any) -> Any:
    notice.arm()
    shared = jax.tree.map(lambda leaf: leaf.value if isinstance(leaf, _Constant) else leaf, call.shared)
    return call.function(eqx.combine(arrays, call.fixed), *shared)


def _first(arrays: Any) -> Any:
    return jax.tree.map(lambda leaf: jax.ShapeDtypeStruct(leaf.shape[1:], jax.typeof(leaf).dtype), arrays)


@eqx.filter_jit
def _survey(call: _Call, shapes: Any) -> tuple[int, Sharing, bool, jax.Array]:
    """A member's memory and its sharing; whether it closes over a traced value; and an array that `jit` would trace."""
    axes = [("batch", jax.device_count())] if jax.device_count() > 1 else None
    moving, still = eqx.partition(call, eqx.is_array)
    traced = jax.make_jaxpr(lambda moving, one: _member(eqx.combine(moving, still), one), axis_env=axes)(moving, shapes)
    return working_bytes(traced.jaxpr), sharing(traced.jaxpr), is_traced(traced.consts), jnp.zeros(())
