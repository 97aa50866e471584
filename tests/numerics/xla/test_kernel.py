import jax
import jax.numpy as jnp
import numpy as np
import pytest
from jax import lax
from jax.experimental.serialize_executable import serialize

import riskjax as rj
from riskjax.numerics.xla import kernel
from riskjax.numerics.xla.kernel import TESTED_JAX, as_one_kernel

IS_TESTED = jax.__version_info__[:2] in TESTED_JAX
MATRIX = np.random.default_rng(0).normal(size=(80, 80))
STEPS = {
    "small": lambda x, matrix: jnp.tanh(matrix @ x),
    "large reduction": lambda x, matrix: jnp.tanh((matrix * x).sum(1)),
    "matrix product": lambda x, matrix: jnp.tanh((matrix * x) @ matrix)[0],
    "sort": lambda x, matrix: jnp.sort(x) + matrix[0],
}


@pytest.mark.parametrize("name", STEPS)
def test_a_loop_is_whole_only_where_xla_can_take_it_and_keeps_its_result(name):
    def loop(x, matrix, unused):
        return lax.fori_loop(0, 3, lambda _, x: STEPS[name](x, matrix), x)

    arguments = (np.linspace(0, 0.1, 80), MATRIX, np.ones(2))
    lowered = jax.jit(lambda *arguments: as_one_kernel(loop, *arguments)).lower(*arguments)
    assert ("xla_cpu_small_call" in lowered.as_text()) == (name == "small" and IS_TESTED)
    np.testing.assert_allclose(lowered.compile()(*arguments), loop(*arguments), atol=1e-10)


def steps_of_the_runtime(lowered):
    """How many kernels and loops XLA's runtime steps through. The HLO cannot tell: it keeps a mark that is ignored."""
    executable = serialize(lowered.compile())[0]
    # Each step is stored under its kind, as the first field of a protocol buffer.
    return executable.count(b"\n\x06kernel"), executable.count(b"\n\x05while")


@pytest.mark.skipif(not IS_TESTED, reason="this JAX runs the solver unmarked")
def test_the_compiled_frontier_leaves_no_loop_to_the_runtime_and_the_mark_is_what_does_it(monkeypatch):
    def lowered(assets):
        model = rj.NMVM(rj.InverseGaussian(1.2, 1.2), np.zeros(assets), np.zeros(assets), np.eye(assets))
        return jax.jit(lambda model: rj.frontier(model, rj.CVaR(0.95)).weights).lower(model)

    kernels, loops = steps_of_the_runtime(lowered(100))
    # Another size, so that no earlier trace is used, and no later one is unmarked.
    monkeypatch.setattr(kernel, "TESTED_JAX", ())
    assert loops == 0 and 0 < kernels < 0.9 * steps_of_the_runtime(lowered(101))[0]
