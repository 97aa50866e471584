"""What riskjax raises and warns with."""


class RiskjaxError(Exception):
    """The base of every error that riskjax raises. Its text says what is wrong, where, and what would work."""


class InputError(RiskjaxError, ValueError):
    """An argument, a parameter or a file cannot be used as it is."""


class ConvergenceError(RiskjaxError):
    """An engine or a solver could not reach its accuracy, so no number is returned."""


class InfeasibleError(RiskjaxError):
    """No portfolio satisfies the request."""


class UnboundedError(InfeasibleError):
    """The objective improves without end, so no portfolio is optimal."""


class RiskjaxWarning(UserWarning):
    """The result is usable, but something about it or its input should be known."""
