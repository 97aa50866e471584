"""A user's own expected returns: for single assets, and as views on portfolios."""

from collections.abc import Callable, Iterable, Sequence
from typing import Any, NamedTuple

import equinox as eqx
import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, Float

from riskjax.errors import InputError, in_python, setting, warn
from riskjax.labels import keyed, listing, positions
from riskjax.numerics.boundary import Scalar, as_float, is_traced, nan_unless, per_asset
from riskjax.numerics.compilation import program
from riskjax.numerics.domain import Checked, Rule, parameter

# Where returns are fractions, a typical asset's deviation is below this.
LARGEST_DEVIATION = 0.3
# A period's mean is in another unit if it exceeds these multiples of both the deviation and the model's own mean.
TIMES_DEVIATION, TIMES_MEAN = 0.5, 3.0
# Views hold to this share of their portfolios' deviations. Beyond the second, their correlations are rounding.
MET, DEPENDENT = 1e-9, 1e-12


class View(Checked):
    """The opinion that a portfolio's mean return in one period is `mean`.

    `weights` is one asset's name, a dict or Series by name, or an array. `{"KO": 1, "PEP": -1}` is KO's mean less
    PEP's. Alone, a view moves that mean by the share `confidence` of the way, so at 1 it holds exactly.
    """

    weights: Any
    mean: Scalar = parameter()
    confidence: Scalar = parameter()
    name: str | None = eqx.field(static=True, default=None)
    """What messages call it."""

    def __init__(self, weights: Any, mean: Any, confidence: Any = 1.0, name: str | None = None) -> None:
        if labelled := keyed({weights: 1.0} if isinstance(weights, str) else weights):
            if len(set(labelled[0])) < len(labelled[0]) or hasattr(weights, "columns"):
                raise InputError("View: weights must name each asset once. Make a View for each portfolio.")
            self.weights = {key: as_float(value, "weights") for key, value in zip(*labelled, strict=True)}
        else:
            self.weights = as_float(weights, "weights")
        self.mean, self.confidence, self.name = mean, confidence, name

    def domain(self) -> Iterable[Rule]:
        yield Rule((self.confidence >= 0) & (self.confidence <= 1), "confidence must lie from 0 to 1, such as 0.5")


class Opinions(NamedTuple):
    """Views as arrays, in the model's order and period."""

    portfolios: Float[Array, "views assets"]
    means: Float[Array, " views"]
    confidences: Float[Array, " views"]

    def some(self, chosen: Sequence[int]) -> "Opinions":
        return jax.tree.map(lambda leaf: np.asarray(leaf)[list(chosen)], self)


def mean_shift(model: Any, mean: Any, periods_per_year: Any) -> Array:
    """What moves the model's means to those given."""
    given, own = per_asset(mean, model.names, model._count, "mean"), _own_mean(model)
    labelled = keyed(mean)
    places = positions(labelled[0], model.names, model._count, "mean") if labelled else range(model._count)
    named = np.isin(np.arange(model._count), places)
    given = _per_period(given, periods_per_year)
    if not is_traced(given) and not np.isfinite(given).all():
        asset = np.isfinite(given).argmin()
        raise InputError(
            f"The mean of {model.names[asset] if model.names else asset} is missing or infinite. Leave out an asset "
            "that is to keep its own."
        )
    if not is_traced(given, model):
        labels = model.names or [f"asset {at}" for at in range(model._count)]
        means, deviations = model._sizes()
        _warn_of_unit(labels, np.asarray(given), means, deviations, periods_per_year)
    return jnp.where(named, given - own, 0.0)


def as_opinions(model: Any, views: Any, periods_per_year: Any) -> tuple[Opinions, list[str]]:
    """The views, and what to call each."""
    views = [views] if isinstance(views, View) else views
    if not isinstance(views, list | tuple) or not all(isinstance(view, View) for view in views):
        raise InputError(f'views must be a list of views, such as [rj.View({{"KO": 1}}, 4e-4)]. Got {views!r:.80}.')
    labels = [_label(view, number) for number, view in enumerate(views, 1)]
    rows = [
        per_asset(view.weights, model.names, model._count, label) for view, label in zip(views, labels, strict=True)
    ]
    if any(view.mean.ndim or view.confidence.ndim for view in views):
        raise InputError("A view has one mean and one confidence. For several, make several views or use jax.vmap.")
    means = _per_period(as_float([view.mean for view in views]), periods_per_year)
    opinions = Opinions(as_float(rows).reshape(-1, model._count), means, as_float([view.confidence for view in views]))
    own = _own_mean(model)
    if views and not is_traced(opinions, model):
        portfolios, deviations = np.asarray(opinions.portfolios), model._sizes().deviations
        if not (usable := np.isfinite(portfolios).all(1) & portfolios.any(1)).all():
            raise InputError(f"The weights of {labels[usable.argmin()]} are all 0, or not finite. Give it an asset.")
        sizes = abs(portfolios).sum(1, keepdims=True)
        # Per unit held on the larger side, as for one asset.
        unit = (sizes[:, 0] + abs(portfolios.sum(1))) / 2
        typical = abs(portfolios) / sizes
        _warn_of_unit(
            labels, np.asarray(means) / unit, typical @ abs(np.asarray(own)), typical @ deviations, periods_per_year
        )
    return opinions, labels


@program()
def blended(model: Any, opinions: Opinions) -> tuple[Array, Array]:
    """Black and Litterman's move of the assets' means, and the means that it gives the views. NaN for a conflict.

    A view's variance is that of its portfolio times `(1 - confidence) / confidence`.
    """
    portfolios, means, confidences = opinions
    pulls, own = jax.vmap(model._covariance_times)(portfolios), portfolios @ model.mean()
    variances = jnp.sum(pulls * portfolios, axis=1)
    deviations = jnp.sqrt(jnp.where(variances > 0, variances, 1.0))
    pulls, wanted = pulls / deviations[:, None], confidences * (means - own) / deviations
    system = confidences[:, None] * (portfolios / deviations[:, None] @ pulls.T) + jnp.diag(1 - confidences)
    # Views that follow from each other leave it singular, and do no harm if they agree.
    strengths = jnp.linalg.pinv(system, rtol=DEPENDENT) @ wanted
    met = jnp.all(abs(system @ strengths - wanted) <= MET * (1 + abs(wanted).max()))
    shift = nan_unless(strengths @ pulls, met & jnp.all((confidences >= 0) & (confidences <= 1)))
    return shift, own + portfolios @ shift


def conflict(opinions: Opinions, labels: list[str], hold: Callable[[Opinions], bool]) -> list[str]:
    """The labels of views that cannot hold together, though any fewer of them can."""
    chosen = list(range(len(labels)))
    for place in reversed(range(len(labels))):
        if (others := [other for other in chosen if other != place]) and not hold(opinions.some(others)):
            chosen = others
    return [labels[place] for place in chosen]


def _label(view: View, number: int) -> str:
    if view.name is not None:
        return f"view {view.name!r}"
    return f"view {number}" + (f" (on {listing(view.weights, 3)})" if isinstance(view.weights, dict) else "")


def _own_mean(model: Any) -> Array:
    mean = model.mean()
    if not is_traced(mean) and not np.isfinite(mean).all():
        raise InputError("This model's tails are too heavy for it to have a mean. Fit a lighter family, such as nig.")
    return mean


def _per_period(means: Array, periods_per_year: Any) -> Array:
    if periods_per_year is None:
        return means
    periods = as_float(periods_per_year, "periods_per_year")
    if periods.ndim or not (is_traced(periods) or 0 < float(periods) < np.inf):
        raise InputError(f"periods_per_year must be a positive number, such as 252. Got {periods}.")
    return means / periods


def _warn_of_unit(labels: Sequence[str], given: Any, means: Any, deviations: Any, periods_per_year: Any) -> None:
    # An asset like cash is judged with the others.
    deviations, means = (np.maximum(sizes, np.median(sizes)) for sizes in (deviations, abs(means)))
    odd = np.flatnonzero((abs(given) > TIMES_DEVIATION * deviations) & (abs(given) > TIMES_MEAN * means)).tolist()
    if not odd:
        return
    first, cure = odd[0], "If they are in percent, divide them by 100."
    if periods_per_year is None:
        how = in_python("give periods_per_year, such as 252 for daily data", setting("annual") + " says so")
        cure = "They look annual; if so, " + how + ", and divide percentages by 100."
    warn(
        f"The means given for {listing([labels[at] for at in odd])} are very large for one period of the data: "
        f"{given[first]:.3g} for {labels[first]}, against a deviation of about {deviations[first]:.3g}. " + cure
    )
