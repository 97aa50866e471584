"""Messages in the command line's words: flags in place of keywords, and the nearest choice to a mistyped one."""

import difflib
import re
from collections.abc import Sequence

WORDING = {
    r"""\b(shrinkage|volatility|method)=["'](\w+)["']""": r"--\1 \2",
    r"\blower and upper( bounds)?": "--min-weight and --max-weight",
    r"(?<=[Rr]aise )upper\b": "--max-weight",
    r"(?<=Reduce )lower\b": "--min-weight",
    r"(?<=Raise )limit\b": "--max-risk",
    r"\brisk_free\b": "--cash-rate",
    r"(?<=: )(Input|Convergence|Infeasible|Unbounded)Error: ": "",
    r"targets=": "--target",
    r" \(see \.\w+\)": "",
    r" With throw=False[^.]*\.": "",
}


def flag(key: str) -> str:
    return "--" + key.replace("_", "-")


def in_flags(message: str) -> str:
    """A message of the library, with its advice in the command line's words."""
    for pattern, words in WORDING.items():
        message = re.sub(pattern, words, message)
    return message


def nearest(word: str, choices: Sequence[str]) -> str:
    """A sentence that offers the closest choice, or all of them."""
    close = difflib.get_close_matches(word.lower(), choices, n=1, cutoff=0.55)
    return f"Did you mean {close[0]}?" if close else f"Choose from {', '.join(choices)}."


def percent(level: float) -> str:
    return f"{100 * level:.10g}%"
