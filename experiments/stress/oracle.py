"""A mandate as a plain linear programme, for other solvers and for checking weights. It shares no code with riskjax."""

from typing import Any

import cvxpy as cp
import numpy as np
from scipy import sparse
from scipy.optimize import Bounds, LinearConstraint, linprog, milp


class Oracle:
    """The variables are the weights, their distances from the previous ones, and their sizes."""

    def __init__(self, limits: dict[str, Any], means: np.ndarray) -> None:
        count = len(means)
        eye, zero, ones, none = np.eye(count), np.zeros((count, count)), np.ones(count), np.zeros(count)
        self.previous, self.rate = limits.get("previous", none), limits.get("cash_rate", 0.0)
        least_cash, most_cash = limits.get("cash", (0, 0))
        budget = limits.get("budget", 1)
        self.interest = self.rate * budget
        rows = [(ones, budget - most_cash, budget - least_cash)]
        rows += [(eye[members].sum(0), low, high) for members, low, high in limits.get("groups", {}).values()]
        rows += list(zip(*limits.get("linear", ([], [], [])), strict=True))
        rows += list(zip(eye, limits.get("lower", 0) * ones, limits.get("upper", 1) * ones, strict=True))
        plain, low, high = (np.array(part) for part in zip(*rows, strict=True))
        plain = np.hstack([plain, np.zeros((len(plain), 2 * count))])
        splits = np.block([[eye, -eye, zero], [-eye, -eye, zero], [eye, zero, -eye], [-eye, zero, -eye]])
        matrix = np.vstack([plain, -plain, splits, np.r_[none, ones, none], np.r_[none, none, ones]])
        caps = [limits.get("turnover", np.inf), limits.get("gross", np.inf)]
        ends = np.r_[high, -low, self.previous, -self.previous, none, none, caps]
        scales = np.abs(matrix).max(1, initial=1e-300)
        self.matrix, self.ends = (matrix / scales[:, None])[ends < np.inf], (ends / scales)[ends < np.inf]
        self.gains = np.r_[means - self.rate, -limits.get("cost", 0) * ones, none]

    def _lifted(self, weights: np.ndarray) -> np.ndarray:
        return np.r_[weights, np.abs(weights - self.previous), np.abs(weights)]

    def violation(self, weights: np.ndarray) -> float:
        return float((self.matrix @ self._lifted(weights) - self.ends).max())

    def mean(self, weights: np.ndarray) -> float:
        return float(self.gains @ self._lifted(weights) + self.interest)

    def highest_mean(self) -> float:
        """Minus infinity if no portfolio meets the mandate, and infinity if the mean is unbounded."""
        scale = np.abs(self.gains).max() or 1.0
        options = {"primal_feasibility_tolerance": 1e-10, "dual_feasibility_tolerance": 1e-10, "presolve": False}
        if linprog(0 * self.gains, self.matrix, self.ends, bounds=(None, None), options=options).status == 2:
            return -np.inf
        result = linprog(-self.gains / scale, self.matrix, self.ends, bounds=(None, None), options=options)
        return -result.fun * scale + self.interest if result.status == 0 else np.inf

    def least_tail_mean(self, returns: np.ndarray, chances: np.ndarray, levels: Any, mix: Any, floor: float) -> float:
        """Of a mix of CVaRs of scenarios, net of costs and interest, by Rockafellar and Uryasev's programme."""
        (rows, count), unit, lifted = returns.shape, returns.std(), len(self.gains)
        means, scale = np.pad(chances @ returns, (0, 2 * count)), np.abs(self.gains).max() or 1.0
        losses = sparse.csr_array(np.tile(np.pad(-returns / unit, ((0, 0), (0, 2 * count))), (len(levels), 1)))
        thresholds = sparse.kron(sparse.eye(len(levels)), np.ones((rows, 1)))
        limits = np.vstack([self.matrix, -self.gains / scale])
        matrix = sparse.bmat([[limits, None, None], [losses, -thresholds, -sparse.eye(rows * len(levels))]])
        ends = np.r_[self.ends, min((self.interest - floor) / scale, 1e9), np.zeros(rows * len(levels))]
        cost = np.r_[(means - self.gains) / unit, mix, np.outer(mix / (1 - np.asarray(levels)), chances).ravel()]
        bounds = [(None, None)] * (lifted + len(levels)) + [(0, None)] * (rows * len(levels))
        options = {"primal_feasibility_tolerance": 1e-10, "dual_feasibility_tolerance": 1e-10}
        result = linprog(cost, matrix, ends, bounds=bounds, options=options)
        if result.status != 0:
            result = linprog(cost, matrix, ends, bounds=bounds, method="highs-ipm", options=options)
        return result.fun * unit - self.interest if result.status == 0 else np.nan

    def can_cancel(self, rows: np.ndarray) -> bool:
        """Whether some portfolio makes every one of these rows zero."""
        lifted = np.pad(rows, ((0, 0), (0, len(self.gains) - rows.shape[1])))
        return linprog(0 * self.gains, self.matrix, self.ends, lifted, np.zeros(len(rows)), (None, None)).status == 0

    def reaches_angle(self, gamma: np.ndarray, sigma: np.ndarray, angle: float) -> bool:
        """Whether some portfolio has `gamma'w / √(w'·sigma·w)` clearly above a positive `angle`."""
        unit, lifted = np.sqrt(sigma.diagonal().mean()), cp.Variable(len(self.gains))
        weights = lifted[: len(gamma)]
        margin = gamma / angle / unit @ weights - cp.norm(np.linalg.cholesky(sigma).T / unit @ weights)
        problem = cp.Problem(cp.Maximize(cp.minimum(margin, 1)), [self.matrix @ lifted <= self.ends])
        return problem.solve(solver="CLARABEL") > 1e-6

    def fits_holdings(self, most: int) -> bool:
        """Whether some portfolio of at most `most` assets, none beyond a hundred budgets, meets the mandate."""
        count = len(self.previous)
        sizes, held = np.eye(count, 4 * count, 2 * count), np.eye(count, 4 * count, 3 * count)
        matrix = np.vstack([np.pad(self.matrix, ((0, 0), (0, count))), sizes - 100 * held, held.sum(0)])
        limits = LinearConstraint(matrix, ub=np.r_[self.ends, np.zeros(count), most])
        return milp(np.zeros(4 * count), integrality=held.sum(0), bounds=Bounds(), constraints=limits).success
