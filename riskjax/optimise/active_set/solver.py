"""The active set as a `Solver`: a sequence of solves runs as one kernel, with as few slots as will do."""

import dataclasses
from collections.abc import Callable
from typing import Any, Literal

import equinox.internal as eqxi
from jax import lax

from riskjax.numerics.dispersion import Diagonal
from riskjax.numerics.xla.kernel import as_one_kernel
from riskjax.optimise.active_set import iteration
from riskjax.optimise.active_set.stacked import dispersion_of, stacked
from riskjax.optimise.certificate import with_conflict_checked
from riskjax.optimise.programme import Programme
from riskjax.optimise.solver import Result, Solution, Solver, SolverStatus
from riskjax.optimise.terms import Cone, Linear, Quadratic

# Up to this many variables each has a slot. Beyond it few are usually free at once, so fewer slots are tried first.
ALL_SLOTS_UP_TO = 128
FEWEST_SLOTS = 96

Slots = Literal["both", "few", "all"]
"""A caller that can see a failure asks for few and then for all, so that the second is compiled only if needed."""


@dataclasses.dataclass(frozen=True)
class ActiveSet(Solver):
    """Takes a `Cone`, a `Quadratic` or a `Linear` objective, and no term in a row."""

    slots: Slots = "both"
    definite: bool = True
    """Whether the dispersion is sure to be. If not, a conflict stands only with its proof."""

    @staticmethod
    def takes(programme: Programme) -> bool:
        return isinstance(programme.objective, Cone | Quadratic | Linear) and not programme.row_terms

    def cold_start(self, programme: Programme) -> Solution:
        return iteration.cold_start(programme, _room_for_all(programme))

    def solve(self, programme: Programme, start: Solution) -> Solution:
        solution = iteration.solve(stacked(programme), start)
        return solution if self.definite else with_conflict_checked(programme, solution)

    def run(self, solves: Callable[..., tuple[Solution, Result]], programme: Programme, *arguments: Any) -> Result:
        variables = len(programme.lower)

        def with_enough_slots(programme: Programme, *arguments: Any) -> Result:
            def with_slots(slots: int | None) -> tuple[Solution, Result]:
                return solves(programme, iteration.cold_start(programme, slots), *arguments)

            every = _room_for_all(programme)
            if self.slots == "all" or variables <= ALL_SLOTS_UP_TO or isinstance(dispersion_of(programme), Diagonal):
                return with_slots(every)[1]
            last, result = with_slots(max(FEWEST_SLOTS, variables // 10))
            if self.slots == "few":
                return result
            crowded = eqxi.unvmap_any(last.status == SolverStatus.OUT_OF_ROOM)
            return lax.cond(crowded, lambda: with_slots(every)[1], lambda: result)

        return as_one_kernel(with_enough_slots, programme, *arguments)


def _room_for_all(programme: Programme) -> int | None:
    """A slot for each variable, or None where a diagonal plus low rank of many variables needs none."""
    variables = len(programme.lower)
    return None if variables > ALL_SLOTS_UP_TO and dispersion_of(programme).low_rank() is not None else variables
