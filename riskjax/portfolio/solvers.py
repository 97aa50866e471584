"""Which solver takes a programme."""

import dataclasses
from typing import Any, Literal, get_args

import jax

from riskjax.errors import InputError, setting
from riskjax.numerics.platform import on_cpu
from riskjax.optimise.active_set.solver import ALL_SLOTS_UP_TO, ActiveSet, Slots
from riskjax.optimise.active_set.stacked import dispersion_of
from riskjax.optimise.interior_point.solver import InteriorPoint
from riskjax.optimise.programme import Programme
from riskjax.optimise.solver import Solver
from riskjax.optimise.working_set.newton import Newton
from riskjax.optimise.working_set.simplex import Simplex

SolverName = Literal["auto", "active_set", "interior_point"]

# Scenarios of up to the first number of assets are solved whole, and those of more in a working set of the second.
WHOLE_UP_TO, FEW_SLOTS = 64, 55


@jax.tree_util.register_static
@dataclasses.dataclass(frozen=True)
class SolverChoice:
    """What the user asked for, as a part of a compiled program."""

    name: SolverName = "auto"
    slots: Slots = "both"

    def solver_for(self, programme: Programme, definite: bool = True) -> Solver:
        quick = next((kind for kind in (Simplex, Newton) if kind.takes(programme)), None)
        takes = quick is not None or ActiveSet.takes(programme)
        if self.name == "active_set" and not takes:
            raise InputError(
                "The active set takes only a risk that scales with the position, under linear limits. Use "
                + setting("solver", "auto")
                + "."
            )
        # Where thousands of a factor model's assets are free, the active set would change them one at a time.
        crowded = takes and not quick and self.slots == "all" and dispersion_of(programme).low_rank() is not None
        if self.name == "interior_point" or (self.name == "auto" and (crowded or not (takes and on_cpu()))):
            return InteriorPoint(abreast=not on_cpu())
        if quick is None:
            return ActiveSet(slots=self.slots, definite=definite)
        variables = len(programme.lower)
        room = variables if self.slots == "all" or variables <= WHOLE_UP_TO else FEW_SLOTS
        return quick(room=room, fallback=InteriorPoint() if self.slots == "both" else None)

    def in_turn(self, variables: int, of_rows: bool) -> list["SolverChoice"]:
        """For a plain call: each is tried if the last one leaves a point unsolved. `of_rows` is for scenarios."""
        if self.name == "interior_point":
            return [self]
        few, every = SolverChoice(self.name, "few"), SolverChoice(self.name, "all")
        if of_rows:
            return [few] * (variables > WHOLE_UP_TO) + [every, SolverChoice("interior_point")]
        return [self] if variables <= ALL_SLOTS_UP_TO else [few, every]


def choice_of(solver: Any) -> SolverChoice:
    if not isinstance(solver, str) or solver not in get_args(SolverName):
        raise InputError(setting("solver") + f" must be 'auto', 'active_set' or 'interior_point', not {solver!r:.60}.")
    return SolverChoice(solver)  # type: ignore[arg-type]
