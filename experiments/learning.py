"""Train a forecast of `mu` through `min_risk`, and judge it out of sample against least squares.

Run it with `python -m experiments.learning`. The market is simulated: each asset's mean is a nonlinear function of its
own features, and the forecaster is linear, so it must get something wrong. Least squares spreads its errors evenly.
Training through the optimiser spends them where they move the portfolio least.
"""

import equinox as eqx
import jax
import jax.numpy as jnp
import optax
from jaxtyping import Array, PRNGKeyArray

import riskjax as rj

ASSETS, FEATURES, PERCENT = 8, 3, 0.01
TRAINING_DAYS, TEST_DAYS, BATCH, STEPS = 4000, 2000, 128, 400


def market(mu: Array) -> rj.NMVM:
    """All but `mu` is taken as known."""
    deviations = PERCENT * jnp.linspace(0.6, 2.4, ASSETS)
    sigma = jnp.outer(deviations, deviations) * (0.3 + 0.7 * jnp.eye(ASSETS))
    return rj.NMVM(rj.InverseGaussian(1.2, 1.2), mu, -0.05 * deviations, sigma)


def true_mu(features: Array) -> Array:
    """The first feature is good for the calm assets, which a cautious portfolio holds, and bad for the wild ones."""
    return PERCENT * (0.4 * features[..., 0] * jnp.linspace(1, -1.5, ASSETS) + 0.3 * jnp.tanh(features[..., 1]))


def simulate(key: PRNGKeyArray, days: int) -> tuple[Array, Array]:
    for_features, for_noise = jax.random.split(key)
    features = jax.random.normal(for_features, (days, ASSETS, FEATURES))
    return features, true_mu(features) + market(jnp.zeros(ASSETS)).sample(for_noise, (days,))


def forecast(forecaster: eqx.nn.Linear, features: Array) -> Array:
    return PERCENT * jnp.vectorize(forecaster, signature="(f)->()")(features)


def decide(mu: Array) -> Array:
    return rj.min_risk(market(mu), rj.CVaR(0.9)).weights


def least_squares(features: Array, returns: Array) -> eqx.nn.Linear:
    design = jnp.column_stack([features.reshape(-1, FEATURES), jnp.ones(returns.size)])
    solution = jnp.linalg.lstsq(design, returns.ravel() / PERCENT)[0]
    blank = eqx.nn.Linear(FEATURES, "scalar", key=jax.random.key(0))
    return eqx.tree_at(lambda layer: (layer.weight, layer.bias), blank, (solution[None, :-1], solution[-1:]))


def train(forecaster: eqx.nn.Linear, features: Array, returns: Array, key: PRNGKeyArray, steps: int) -> eqx.nn.Linear:
    """Minimise the risk of the decisions, with each day's own return standing in for its unknown mean."""
    noise = market(jnp.zeros(ASSETS))
    risk_of_noise, optimizer = (
        rj.risk_profile(noise, rj.CVaR(0.9)),
        optax.adam(optax.cosine_decay_schedule(0.02, steps)),
    )

    def loss(forecaster: eqx.nn.Linear, days: Array) -> Array:
        weights = jax.vmap(decide)(forecast(forecaster, features[days]))
        return (jax.vmap(risk_of_noise)(weights) - (weights * (returns[days] - noise.mean())).sum(1)).mean() / PERCENT

    def step(state: tuple, days: Array) -> tuple[tuple, None]:
        forecaster, memory = state
        updates, memory = optimizer.update(jax.grad(loss)(forecaster, days), memory)
        return (eqx.apply_updates(forecaster, updates), memory), None

    batches = jax.random.randint(key, (steps, BATCH), 0, len(returns))
    return jax.lax.scan(step, (forecaster, optimizer.init(forecaster)), batches)[0][0]


@jax.jit
def true_risks(predicted: Array, actual: Array) -> Array:
    return jax.vmap(lambda guess, mu: rj.CVaR(0.9)(market(mu).portfolio(decide(guess))))(predicted, actual)


def main(steps: int = STEPS, test_days: int = TEST_DAYS) -> dict[str, Array]:
    for_training, for_test, for_batches = jax.random.split(jax.random.key(0), 3)
    history, (features, _) = simulate(for_training, TRAINING_DAYS), simulate(for_test, test_days)
    fitted, actual = least_squares(*history), true_mu(features)
    trained = train(fitted, *history, for_batches, steps)
    forecasts = {
        "true means": actual,
        "least squares": forecast(fitted, features),
        "trained": forecast(trained, features),
    }
    risks = {name: true_risks(predicted, actual) for name, predicted in forecasts.items()}
    for name, risk in risks.items():
        regret, error = 1e4 * (risk - risks["true means"]), 1e4 * jnp.sqrt(((forecasts[name] - actual) ** 2).mean())
        print(
            f"{name:14} CVaR {risk.mean():.4%}, {regret.mean():.2f} ± {regret.std() / test_days**0.5:.2f} bp above the "
            f"best; error in mu {error:.1f} bp"
        )
    return risks


if __name__ == "__main__":
    main()
