"""Under `vary`: the steps on the groups' offsets and their sds, given the paths."""

import math

import numpy as np
from scipy import sparse

from abm_network.inference.hamiltonian import hamiltonian_step
from abm_network.inference.methods.path.conditionals import PathChain
from abm_network.runtime.arrays import Array
from abm_network.runtime.checkpoints import State

_LEAST_SD = 1e-9


class Varying:
    """Calling it gives the log posterior of the free parameters and the offsets, end to end."""

    def __init__(self, chain: PathChain, state: State, rng: np.random.Generator) -> None:
        problem = self.problem = chain.problem
        self.chain, self.prior = chain, problem.prior.part(slice(len(problem.common.names), None))
        if "sds" in state:
            self.sds = state["sds"]
            self.offsets = state["by_group"]
            self.curvature = state["curvature"]
        else:
            self.offsets = np.zeros((len(problem.groups), len(self.prior.names)))
            self.curvature = self._curvature(state["theta"])
            errors = np.einsum("pk,gpq,qk->k", problem.varying, self.curvature, problem.varying)
            sds = np.minimum(self.prior.sds, (errors / len(problem.groups) + 1e-12) ** -0.5)
            sds *= rng.uniform(0.3, 1, len(sds))
            self.sds = np.where(self.prior.free, sds, self.prior.means + _LEAST_SD)
        chain.offsets = self.offsets

    @property
    def state(self) -> State:
        return {"sds": self.sds, "by_group": self.offsets, "curvature": self.curvature}

    def _likelihood(self, theta: Array, offsets: Array) -> tuple[float, Array]:
        """With the gradient by (group, parameter)."""
        problem = self.problem
        value, by_path = self.chain.likelihood(theta + offsets[problem.group] @ problem.varying.T)
        gradient = np.zeros((len(offsets), len(theta)))
        np.add.at(gradient, problem.group, by_path)
        return value, gradient

    def __call__(self, point: Array) -> tuple[float, Array]:
        common = self.problem.common
        free = point[: len(common.mean)]
        offsets = point[len(common.mean) :].reshape(self.offsets.shape)
        value, gradient = self._likelihood(common.complete(free), offsets)
        by_free = gradient.sum(axis=0)[common.free] + common.slope(free)
        by_offset = gradient @ self.problem.varying - offsets / self.sds**2
        value += common.log_density(free) - ((offsets / self.sds) ** 2).sum() / 2
        return value, np.append(by_free, by_offset)

    def _curvature(self, free: Array) -> Array:
        """Each group's information, made positive."""
        theta, sizes = self.problem.common.complete(free), self.chain.sizes()
        sizes[sizes == 0] = 1
        steps = np.multiply.outer([-1, 1], np.diag(1e-5 / sizes))
        sides = [[self._likelihood(theta + step, self.offsets)[1] for step in row] for row in steps]
        rows = np.nan_to_num(-np.diff(sides, axis=0)[0] / 2e-5 / sizes).transpose(1, 0, 2)
        values, axes = np.linalg.eigh((rows + rows.mT) / 2)
        return np.asarray(axes * np.abs(values)[:, None] @ axes.mT * sizes * sizes[:, None])

    def adapt(self, free: Array, share: float) -> None:
        self.curvature = (1 - share) * self.curvature + share * self._curvature(free)

    def _scale(self) -> "sparse.csr_array":
        """A root of the inverse curvature, in which each offset follows the common parameters."""
        common, columns = self.problem.common, self.problem.varying
        covariance = np.linalg.inv(columns.T @ self.curvature @ columns + np.diag(self.sds**-2))
        across = columns.T @ self.curvature[:, :, common.free]
        precision = self.curvature.sum(axis=0)[np.ix_(common.free, common.free)]
        precision += np.diag(common.sd**-2) - (across.mT @ covariance @ across).sum(axis=0)
        root = np.linalg.inv(np.linalg.cholesky(precision)).T
        following = (-covariance @ across @ root).reshape(-1, len(root))
        places = np.arange(len(covariance) + 1)
        apart = sparse.bsr_array((np.linalg.cholesky(covariance), places[:-1], places))
        return sparse.block_array(
            [[sparse.csr_array(root), None], [following, apart]], format="csr"
        )

    def step(
        self, free: Array, tightening: float, size: float, rng: np.random.Generator
    ) -> tuple[Array, float, float]:
        point, value, acceptance = hamiltonian_step(
            self, np.append(free, self.offsets), self._scale() / tightening, size, rng
        )
        free, self.offsets = point[: len(free)], point[len(free) :].reshape(self.offsets.shape)
        self._move_sds(self.problem.common.complete(free), rng)
        self.chain.offsets = self.offsets
        return free, value, acceptance

    def _move_sds(self, theta: Array, rng: np.random.Generator) -> None:
        """Once with the offsets held, and once with them scaled too: either alone can stick."""
        value, self.sds = self._likelihood(theta, self.offsets)[0], self.sds.copy()
        for k in np.flatnonzero(self.prior.free):
            offsets = self.offsets[:, k]
            precision = self.prior.sds[k] ** -2
            column = self.problem.varying[:, k]
            old, new = self.sds[k], math.sqrt(offsets @ offsets / rng.chisquare(len(offsets)))
            if (
                new > _LEAST_SD
                and math.log(rng.random() * old / new) < precision * (old**2 - new**2) / 2
            ):
                old = self.sds[k] = new
            information = column @ self.curvature @ column @ (offsets / old) ** 2 + precision
            new = old + 2 * rng.standard_normal() / math.sqrt(information)
            trial = self.offsets.copy()
            trial[:, k] *= new / old
            other = self._likelihood(theta, trial)[0]
            if (
                abs(new) > _LEAST_SD
                and math.log(rng.random()) < other - value + precision * (old**2 - new**2) / 2
            ):
                value, self.sds[k], self.offsets = other, abs(new), trial
