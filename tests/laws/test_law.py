"""The plain shell round every law: its input, its errors and its compiling."""

import equinox as eqx
import jax
import numpy as np
import pytest
from scipy import stats

import riskjax as rj

LAW = rj.Normal(1.0, 2.0)


def test_the_ends_of_the_line_and_of_the_unit_interval_work():
    ends = np.array([-np.inf, np.inf])
    found = [LAW.cdf(ends), LAW.sf(ends), LAW.pdf(ends), LAW.partial_moment(1, ends), LAW.ppf([0, 1])]
    assert np.array(found).tolist() == [[0, 1], [1, 0], [0, 0], [0, np.inf], [-np.inf, np.inf]]


def test_arrays_keep_their_shape_and_float32_is_promoted():
    x = np.arange(6, dtype=np.float32).reshape(2, 3)
    assert np.asarray(LAW.cdf(x)) == pytest.approx(stats.norm(1, 2).cdf(x.astype(float)), rel=1e-15)


@pytest.mark.parametrize(
    ("image", "mean", "deviation"),
    [
        (-LAW, -1, 2),
        (3 * LAW + 1, 4, 6),
        (1 - LAW, 0, 2),
        ((LAW - 3) / -4, 0.5, 0.5),
        (np.float64(2) * (0 - -LAW), 2, 4),
    ],
)
def test_an_affine_image_of_a_normal_law_is_the_normal_law_it_should_be(image, mean, deviation):
    peer = stats.norm(mean, deviation)
    found = [image.cdf(0.3), image.pdf(0.3), image.ppf(0.9), image.over(4).ppf(0.9)]
    assert found == pytest.approx([peer.cdf(0.3), peer.pdf(0.3), peer.ppf(0.9), 2 * (peer.ppf(0.9) + mean)], rel=1e-14)


@pytest.mark.parametrize(
    ("call", "message"),
    [
        (lambda: LAW.ppf(95), "from 0 to 1"),
        (lambda: LAW.cdf(np.nan), "holds NaN"),
        (lambda: LAW.cdf("low"), "real number"),
        (lambda: LAW.partial_moment(-1, 0.0), "order must"),
        (lambda: LAW.over(0), "positive number of periods"),
        (lambda: LAW.sample(0, 10), "random key"),
        (lambda: LAW.sample(jax.random.key(0), 1e3), "whole number"),
        (lambda: 0 * LAW, "scale must not be zero"),
        (lambda: LAW + LAW, "real number"),
        (lambda: rj.Normal([0.0, 1.0], [1.0, 1.0]).cdf([0.0, 1.0]), "vmap"),
        (lambda: eqx.tree_at(lambda law: law.sigma, LAW, -LAW.sigma).cdf(0.0), "sigma must be positive"),
    ],
)
def test_bad_input_is_explained(call, message):
    with pytest.raises(rj.InputError, match=message):
        call()


def test_a_traced_law_outside_its_domain_is_nan_and_so_is_its_gradient():
    values, slopes = jax.vmap(jax.value_and_grad(lambda sigma: rj.Normal(0.0, sigma).cdf(1.0)))(np.array([1.0, -1.0]))
    assert np.isnan([values, slopes]).tolist() == [[False, True], [False, True]]


def test_a_call_without_64_bit_floats_raises():
    with jax.enable_x64(False), pytest.raises(rj.RiskjaxError, match="64-bit"):
        LAW.cdf(0.0)


def test_new_values_levels_and_signs_compile_nothing(caplog):
    def work(value):
        model = rj.NMVM(rj.Constant(), [value, 0], [0, 0], np.eye(2), names=[f"A{value}", "B"])
        return rj.CVaR(0.9 + abs(value) / 100)(value * model.portfolio({"B": value}) - 1), rj.Normal(value, 1).over(
            2
        ).cdf(1)

    work(1)
    with jax.log_compiles():
        work(-2.5)
    assert not [record for record in caplog.records if "Compiling" in record.message]


def test_cvar_and_its_gradient_export_for_a_gpu():
    gradient = jax.jit(jax.grad(rj.CVaR(0.99)))
    exported = jax.export.export(jax.jit(lambda *p: jax.tree.leaves(gradient(rj.NIG(*p)))), platforms=["cuda"])
    assert "callback" not in exported(2.0, 0.5, 1.0, 0.0).mlir_module()
