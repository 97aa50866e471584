import jax
import pytest


@pytest.fixture(scope="module")
def quick_compiling():
    """For files that compile many programs and run each once: a third of the time, and the same arithmetic."""
    jax.config.update("jax_disable_most_optimizations", True)
    yield
    jax.config.update("jax_disable_most_optimizations", False)
