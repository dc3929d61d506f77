"""The averages of `prediction`, where each of the outcome's levels has a chance and a linear predictor of its own."""

from collections.abc import Sequence

import numpy as np

from miknock_core.base.arrays import Array
from miknock_core.models.prediction import AS_THEY_ARE, At, Change, Predictor, Slope


class LevelPredictor(Predictor):
    """An answer has a row for each of the model's `outcome_levels`.

    With the chances p, dp_k / d eta_a = p_k (1[k = a] - p_a).
    """

    @property
    def covariance(self) -> Array:
        return self._fit.covariance

    @property
    def _beta(self) -> Array:
        return self._fit.beta.reshape(len(self._matrix), -1)

    def _linear(self, places: list[int], columns: Array) -> Array:
        return np.asarray(self._beta[places].T @ columns)

    def chances(self, question: At) -> Array:
        """(levels, rows)"""
        places, columns = self._set(question)
        eta = self._eta - self._beta[places].T @ self._matrix[places] + self._linear(places, columns)
        return self._estimates.family.mean(eta, self._fit.shape)

    def level_sums(self, questions: Sequence[At]) -> Array:
        design = self._estimates.design
        sums = np.array([self.chances(question) @ self.weights for question in questions])
        return np.asarray(sums @ np.equal.outer(design.outcome_levels, design.outcome.levels))

    def _pulls(self, left: Array, right: Array) -> Array:
        """(levels, linear predictors, rows) left_k (1[k = a] - right_a), weighted."""
        return np.asarray((left * self.weights)[:, None] * (np.eye(len(left))[:, 1:, None] - right[1:]))

    def _answer(self, values: Array, by_beta: Array) -> Array:
        """From (levels, rows) values, and the (levels, linear predictors, columns) derivatives of their means."""
        return np.column_stack([values @ self.weights, by_beta.mT.reshape(len(values), -1)])

    def _level(self, question: At) -> Array:
        chances = self.chances(question)
        by_beta = (pulls := self._pulls(chances, chances)) @ self._matrix.T
        for place, column in zip(*self._set(question), strict=True):
            by_beta[..., place] = pulls @ np.broadcast_to(column, self.weights.shape)
        return self._answer(chances, by_beta)

    def _predicted(self) -> Array:
        return self.chances(AS_THEY_ARE)

    def _slopes_of_chances(self, question: Slope) -> Array:
        chances = self._predicted()
        rates = np.insert(self._linear(*self._derivatives(question)), 0, 0.0, axis=0)
        return np.asarray(chances * (rates - (chances * rates).sum(0)))

    def _slope(self, question: Slope) -> Array:
        chances, slopes = self._predicted(), self._slopes_of_chances(question)
        bends = self._pulls(slopes, chances) - (chances * self.weights)[:, None] * slopes[1:]
        by_beta, pulls = bends @ self._matrix.T, self._pulls(chances, chances)
        for place, rate in zip(*self._derivatives(question), strict=True):
            by_beta[..., place] += pulls @ np.broadcast_to(rate, self.weights.shape)
        return self._answer(slopes, by_beta)

    def _effects(self, question: Change | Slope) -> Array:
        if isinstance(question, Slope):
            return self._slopes_of_chances(question)
        return np.asarray(self.chances(question.end) - self.chances(question.start))
