"""What riskjax raises and warns with. A message keeps the settings that it names, for each interface to word."""

import contextlib
import contextvars
import inspect
import warnings
from collections.abc import Callable, Iterable, Iterator
from typing import Any, NamedTuple

# A warning points at the first caller outside these packages.
_LIBRARIES = ("riskjax", "jax", "equinox", "contextlib")


class NamedSetting(NamedTuple):
    """A setting by its Python keyword, and the value that a message gives it, or `...`."""

    name: str
    value: Any = ...

    def __str__(self) -> str:
        if self.value is ...:
            return self.name
        return f'{self.name}="{self.value}"' if isinstance(self.value, str) else f"{self.name}={self.value}"


class Advice(NamedTuple):
    """Words that hold in Python only, and what the command line says in their place."""

    python: str
    command_line: str

    def __str__(self) -> str:
        return str(self.python)


class Message(str):
    """Text in Python's words that remembers its parts. `+` keeps them; an f-string or `str` does not."""

    parts: tuple[str | NamedSetting | Advice, ...]

    def __new__(cls, *pieces: str | NamedSetting | Advice) -> "Message":
        parts = tuple(part for piece in pieces for part in (piece.parts if isinstance(piece, Message) else [piece]))
        message = super().__new__(cls, "".join(map(str, parts)))
        message.parts = parts
        return message

    def __add__(self, other: str) -> "Message":
        return Message(self, other)

    def __radd__(self, other: str) -> "Message":
        return Message(other, self)


def setting(name: str, value: Any = ...) -> Message:
    """A setting as part of a message: `upper` or `shrinkage="auto"` in Python, and its flag on the command line."""
    return Message(NamedSetting(name, value))


def in_python(words: str, otherwise: str = "") -> Message:
    """Part of a message that the command line leaves out, or replaces by `otherwise`."""
    return Message(Advice(words, otherwise))


def joined(separator: str, messages: Iterable[str]) -> Message:
    """`separator.join(messages)`, with their settings kept."""
    return Message(*[piece for message in messages for piece in (separator, message)][1:])


def message_of(error: BaseException) -> Message:
    """The text of any error or warning, with its settings kept."""
    return error.args[0] if len(error.args) == 1 and isinstance(error.args[0], Message) else Message(str(error))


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


@contextlib.contextmanager
def naming(subject: object) -> Iterator[None]:
    """Puts the name of a file or a setting before the errors that concern it."""
    try:
        yield
    except InputError as error:
        raise InputError(f"{subject}: " + message_of(error)) from None


# Python's own `catch_warnings` changes the whole process. A context variable belongs to one thread.
_listener: contextvars.ContextVar[Callable[[str], Any] | None] = contextvars.ContextVar("listener", default=None)


class RiskjaxWarning(UserWarning):
    """The result is usable, but something about it or its input should be known."""

    def __init__(self, *args: Any) -> None:
        super().__init__(*args)
        # So that a collection also hears a user's own `warnings.warn(..., RiskjaxWarning)`, as from a strategy.
        if listener := _listener.get():
            listener(message_of(self))


class _WhileCollecting(type):
    def __subclasscheck__(cls, category: type) -> bool:
        return _listener.get() is not None and issubclass(category, RiskjaxWarning)


class _CollectedWarning(Warning, metaclass=_WhileCollecting):
    """To a filter of warnings, this stands for riskjax's in a thread that collects them, and for none in any other."""


def warn(*messages: str) -> None:
    """Hand each message to the innermost `collect_warnings` or, outside any, issue it as a `RiskjaxWarning`."""
    listener = _listener.get()
    for message in messages:
        if listener:
            listener(message)
        else:
            warnings.warn(RiskjaxWarning(message), stacklevel=_callers_level())


@contextlib.contextmanager
def collect_warnings(on_each: Callable[[str], Any] | None = None) -> Iterator[list[str]]:
    """Keep this thread's warnings in a list, each once, in place of issuing them. `on_each` hears of them at once."""
    collected: list[str] = []

    def listen(message: str) -> None:
        if message not in collected:
            collected.append(message)
            if on_each:
                on_each(message)

    token, filters, quiet = _listener.set(listen), warnings.filters, ("ignore", None, _CollectedWarning, None, 0)
    # One entry for each collection, so that they may end in any order.
    filters.insert(0, quiet)  # type: ignore[attr-defined]
    try:
        yield collected
    finally:
        _listener.reset(token)
        with contextlib.suppress(ValueError):
            filters.remove(quiet)  # type: ignore[attr-defined]


def _callers_level() -> int:
    frame, level = inspect.currentframe(), 0
    while frame and frame.f_globals.get("__name__", "").partition(".")[0] in _LIBRARIES:
        frame, level = frame.f_back, level + 1
    return level
