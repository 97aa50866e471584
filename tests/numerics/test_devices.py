import socket
import subprocess
import sys

import numpy as np
import pytest

import riskjax as rj

QUICK = "jax.config.update('jax_disable_most_optimizations', True)"
CHECK = """
import numpy as np
laws = rj.Normal(np.zeros(11), np.linspace(1, 2, 11))
for chunk in (None, 2):
    result = rj.map_devices(rj.CVaR(0.95), laws, chunk=chunk)
    np.testing.assert_allclose(result, 2.062712807507426 * np.linspace(1, 2, 11), rtol=1e-12)
devices = rj.map_devices(lambda law: jax.lax.axis_index("batch"), laws, chunk=3)
assert np.asarray(devices).tolist() == [0, 0, 0, 1, 1, 1, 2, 2, 2, 3, 3]
"""


def start(setup, check=CHECK):
    return subprocess.Popen(
        [sys.executable, "-c", f"import riskjax as rj, jax\n{QUICK}\n{setup}\n{check}"], stderr=subprocess.PIPE
    )


def finish(*processes):
    try:
        for process in processes:
            errors = process.communicate(timeout=300)[1]
            assert process.returncode == 0, errors.decode()
    finally:
        for process in processes:
            process.kill()


def test_an_uneven_batch_of_optima_is_spread_over_four_devices():
    optima = """
def least(cap):
    model = rj.NMVM(rj.Constant(), np.zeros(2), np.zeros(2), np.diag([1.0, 9.0]))
    return rj.min_risk(model, rj.StandardDeviation(), constraints=rj.Constraints(upper=cap)).weights[0]
caps = np.linspace(0.55, 1, 7)
np.testing.assert_allclose(rj.map_devices(least, caps), np.minimum(caps, 0.9), atol=1e-12)
"""
    finish(start("jax.config.update('jax_num_cpu_devices', 4)", CHECK + optima))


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
