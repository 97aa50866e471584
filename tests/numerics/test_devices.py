import socket
import subprocess
import sys
import threading
from types import SimpleNamespace

import jax
import jax.numpy as jnp
import numpy as np
import pandas as pd
import psutil
import pytest

import riskjax as rj
from riskjax.numerics import devices

CHECK = """
import numpy as np
laws = rj.Normal(np.zeros(11), np.linspace(1, 2, 11))
for chunk in (None, 2):
    result = rj.map_devices(rj.CVaR(0.95), laws, chunk=chunk)
    np.testing.assert_allclose(result, 2.062712807507426 * np.linspace(1, 2, 11), rtol=1e-12)
devices = rj.map_devices(lambda law: jax.lax.axis_index("batch"), laws, chunk=3)
assert np.asarray(devices).tolist() == [0, 0, 0, 1, 1, 1, 2, 2, 2, 3, 3]
told = []
doubled = rj.map_devices(jax.numpy.multiply, np.arange(11.0), 2.0, progress=lambda done, total: told.append(done))
assert np.asarray(doubled).tolist() == list(range(0, 22, 2)) and told == [0, 4, 8, 11]
"""


def start(setup, check=CHECK):
    return subprocess.Popen(
        [sys.executable, "-c", f"import riskjax as rj, jax\n{setup}\n{check}"], stderr=subprocess.PIPE
    )


def finish(*processes):
    try:
        for process in processes:
            errors = process.communicate(timeout=300)[1]
            assert process.returncode == 0, errors.decode()
    finally:
        for process in processes:
            process.kill()


@pytest.mark.slow
def test_an_uneven_batch_of_optima_is_spread_over_four_devices():
    optima = """
def least(cap):
    model = rj.NMVM(rj.Constant(), np.zeros(2), np.zeros(2), np.diag([1.0, 9.0]))
    return rj.min_risk(model, rj.StandardDeviation(), constraints=rj.Constraints(upper=cap)).weights[0]
caps = np.linspace(0.55, 1, 7)
np.testing.assert_allclose(rj.map_devices(least, caps), np.minimum(caps, 0.9), atol=1e-12)
"""
    finish(start("jax.config.update('jax_num_cpu_devices', 4)", CHECK + optima))


@pytest.mark.slow
def test_two_processes_share_a_batch_and_each_gets_all_of_it():
    with socket.socket() as probe:
        probe.bind(("127.0.0.1", 0))
        address = f"127.0.0.1:{probe.getsockname()[1]}"
    setup = (
        "jax.config.update('jax_num_cpu_devices', 2)\n"
        "jax.distributed.initialize('{0}', 2, {1}, cluster_detection_method='deactivate', "
        "coordinator_bind_address='{0}')"
    )
    finish(*(start(setup.format(address, number)) for number in range(2)))


@pytest.mark.parametrize("batch", [(np.ones(3), np.ones(4)), np.float64(1), np.ones(0), ()])
def test_a_batch_with_no_common_axis_is_refused(batch):
    with pytest.raises(rj.InputError, match="leading axis"):
        rj.map_devices(sum, batch)


@pytest.fixture
def three_cores(monkeypatch):
    """Which take even a function that is too simple to need them."""
    monkeypatch.setattr(devices, "usable_cores", lambda: 3)
    monkeypatch.setattr(devices, "sharing", lambda jaxpr: devices.Sharing.CHUNKS)


@pytest.mark.parametrize(("count", "chunk"), [(1, None), (2, None), (13, None), (101, 4), (101, 1000)])
def test_a_batch_cut_up_for_the_cores_is_that_of_vmap(three_cores, count, chunk):
    def draw(member):
        return {"draw": member["scale"] * jax.random.normal(member["key"], (2,)), "none": jnp.zeros(0), "one": 1}

    batch = {"key": jax.random.split(jax.random.key(0), count), "scale": np.arange(count)}
    found = rj.map_devices(draw, batch | {"name": "text"}, chunk=chunk)
    jax.tree.map(lambda a, b: np.testing.assert_allclose(a, b, rtol=1e-14, strict=True), found, jax.vmap(draw)(batch))


def test_each_core_runs_a_piece_at_the_same_time(three_cores, monkeypatch):
    together, wait = threading.Barrier(3, timeout=60), jax.block_until_ready
    monkeypatch.setattr(jax, "block_until_ready", lambda piece: (together.wait(), wait(piece))[1])
    assert rj.map_devices(jnp.negative, np.arange(3.0)).tolist() == [0, -1, -2]
    assert not together.broken


def test_members_that_factorise_matrices_do_not_wait_for_each_other_for_ever():
    check = """
import numpy as np, jax.numpy as jnp
from riskjax.numerics import devices
devices.usable_cores = lambda: 8
def plain(a):
    s = a @ a.T + jnp.eye(96)
    return jnp.linalg.eigh(s)[0].sum() + jnp.linalg.solve(s, jnp.linalg.cholesky(s)).sum()
def searching(a):
    return jax.lax.while_loop(lambda x: x > 1e9, jnp.sqrt, plain(a))
batch = np.random.default_rng(0).normal(size=(128, 96, 96))
np.testing.assert_allclose(rj.map_devices(searching, batch), rj.map_devices(plain, batch))
"""
    finish(start("", check))


def test_a_second_batch_compiles_nothing(three_cores, caplog):
    def square(x):
        return x * x

    with jax.log_compiles():
        rj.map_devices(square, np.arange(30.0))
        assert "Compiling" in caplog.text
        caplog.clear()
        squares = rj.map_devices(square, np.arange(30.0) + 1)
    assert "Compiling" not in caplog.text and squares[-1] == 900


def test_other_values_of_the_shared_arguments_compile_nothing(three_cores, caplog):
    def capped(x, cap, measure, kind, by_name):
        return jnp.minimum(x, cap) + measure.level * {"up": 1, "down": -1}[kind] + by_name["KO"]

    x, series = np.arange(30.0), pd.Series({"KO": 100.0})
    with jax.log_compiles():
        rj.map_devices(capped, x, 5.0, rj.CVaR(0.5), "up", series)
        caplog.clear()
        found = rj.map_devices(capped, x, 7.0, rj.CVaR(0.75), "up", series.copy())
    assert "Compiling" not in caplog.text and found.tolist() == (np.minimum(x, 7) + 100.75).tolist()
    series["KO"] = 200.0
    assert rj.map_devices(capped, x, 7.0, rj.CVaR(0.75), "up", series)[0] == 200.75
    assert jax.grad(lambda cap: rj.map_devices(capped, x, cap, rj.CVaR(0.5), "down", series).sum())(7.5) == 22


def test_transformations_reach_the_batch_and_what_the_function_closes_over(three_cores):
    x = np.arange(14.0)

    def total(scale, batch):
        return rj.map_devices(lambda one: scale * one**2, batch, chunk=3, progress=pytest.fail).sum()

    assert jax.grad(total)(2.0, x) == (x**2).sum()
    np.testing.assert_array_equal(jax.grad(total, 1)(2.0, x), 4 * x)
    np.testing.assert_array_equal(jax.vmap(total, (0, None))(x, x), x * (x**2).sum())
    assert jax.jit(lambda: total(2.0, x))() == 2 * (x**2).sum()


def test_progress_rises_from_nothing_to_the_whole_batch(capsys):
    told = []
    rj.map_devices(jnp.sin, np.arange(1003.0), progress=lambda *counts: told.append(counts))
    done, totals = zip(*told, strict=True)
    assert (done[0], done[-1], set(totals)) == (0, 1003, {1003})
    assert len(done) > 10 and (np.diff(done) > 0).all()
    assert capsys.readouterr().err == ""
    rj.map_devices(jnp.sin, np.arange(1003.0), progress=True)
    assert capsys.readouterr().err.endswith("\r1,003 of 1,003 members\n")
    with pytest.raises(rj.InputError, match="progress must be"):
        rj.map_devices(jnp.sin, np.ones(3), progress="yes")


def test_a_chunk_takes_up_to_half_of_what_the_fullest_card_has_free(monkeypatch):
    def chunk_bytes(*memories):
        cards = [SimpleNamespace(platform="gpu", memory_stats=memory.copy) for memory in memories]
        with monkeypatch.context() as patch:
            patch.setattr(jax, "devices", lambda: cards)
            return devices.chunk_bytes(1)

    empty, busy = ({"bytes_limit": 60 * 2**30, "bytes_in_use": used * 2**30} for used in (0, 55))
    assert [chunk_bytes(empty), chunk_bytes(empty, busy), chunk_bytes({})] == [16 * 2**30, 2 * 2**30, 2**28]


@pytest.mark.parametrize(("free", "chunk"), [(10**11, 100), (2**23, 15), (0, 1)])
def test_a_cpu_with_little_free_memory_takes_fewer_members_at_a_time(three_cores, monkeypatch, free, chunk):
    @jax.custom_batching.custom_vmap
    def width(x):
        return x

    width.def_vmap(lambda size, _, x: (jnp.full_like(x, size), True))
    monkeypatch.setattr(psutil, "virtual_memory", lambda: SimpleNamespace(available=free))
    # Twelve pieces of 100. A member counts as 64 kB, so a megabyte for each core holds 16, which takes 7 turns.
    assert (rj.map_devices(width, np.zeros((1200, 1024))) == chunk).all()
