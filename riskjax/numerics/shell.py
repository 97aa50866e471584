"""The plain shell round every pure core.

Called plainly, bad input or a failed computation raises. Under a transformation nothing can raise, so a number
that cannot be trusted is NaN, and so are its derivatives.
"""

import functools
from collections.abc import Callable, Iterable
from typing import Any

import equinox as eqx
import numpy as np
from jaxtyping import Array

from riskjax.errors import ConvergenceError, InputError, RiskjaxError
from riskjax.numerics.boundary import is_traced, nan_unless, require_x64
from riskjax.numerics.compilation import program
from riskjax.numerics.domain import Checked, checked_in, describe, in_domain, is_users, require_domain, require_single


def compiled(core: Callable[..., Array], static: tuple[int, ...] = ()) -> Callable[..., Array]:
    """The public form of a core that takes modules and arrays and returns an array, NaN where it fails.

    The call is compiled, and raises for a NaN unless it is traced or given `throw=False`.
    """

    @functools.wraps(core)
    def guarded(*arguments: Any) -> Array:
        require_single(arguments)
        return nan_unless(core(*arguments), in_domain(arguments))

    jitted = program(*static)(guarded)

    @functools.wraps(core)
    def shell(*arguments: Any, throw: bool = True) -> Array:
        require_x64()
        result = jitted(*_in_common_shapes(arguments))
        if throw and not is_traced(result) and np.isnan(result).any():
            raise _failure(core.__name__.strip("_").replace("_", " "), arguments)
        return result

    return shell


def _in_common_shapes(arguments: tuple[Any, ...]) -> Iterable[Any]:
    # A user's own class may read any field, and must not find padding there.
    if any(isinstance(given, Checked) and is_users(type(given)) for given in arguments):
        return arguments
    return (given._in_common_shape() if isinstance(given, Checked) else given for given in arguments)


def _failure(name: str, arguments: tuple[Any, ...]) -> RiskjaxError:
    require_domain(arguments)
    if any(np.isnan(argument).any() for argument in arguments if eqx.is_inexact_array(argument)):
        return InputError(f"The argument of the {name} holds NaN. Drop the missing values first.")
    subjects = ", ".join(f"{type(module).__name__}({describe(module)})" for module in checked_in(arguments))
    return ConvergenceError(
        f"Cannot compute the {name} to nine digits for {subjects or 'these arguments'}. "
        "Move the parameters away from the edge of their domain, or ask for a less extreme tail."
    )
