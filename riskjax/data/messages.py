"""What every reader has to say of a file."""

import dataclasses


@dataclasses.dataclass
class Notes:
    """What the user is told: how the file was read, and what they should check."""

    facts: list[str] = dataclasses.field(default_factory=list)
    warnings: list[str] = dataclasses.field(default_factory=list)
