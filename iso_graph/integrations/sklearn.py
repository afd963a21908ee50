"""scikit-learn regressors, and a transformer that bins."""

from collections.abc import Sequence
from typing import Any, Literal, Self

import numpy as np
import pyarrow as pa
from numpy.typing import ArrayLike, NDArray
from sklearn.base import BaseEstimator, RegressorMixin
from sklearn.isotonic import check_increasing
from sklearn.utils.validation import _check_sample_weight, check_is_fitted, validate_data

import iso_graph as iso
from iso_graph._base.keywords import MethodName, SolutionName
from iso_graph._base.option_values import choice, one_quantile
from iso_graph._base.options import METHODS
from iso_graph.integrations._binner import MonotoneBinner

__all__ = ["IsotonicQuantileRegressor", "IsotonicRegressor", "MonotoneBinner"]

Directions = bool | Sequence[bool] | Literal["auto"]

_FITTED = ("model_", "loss_", "increasing_", "n_features_in_", "feature_names_in_")


class _Monotone(RegressorMixin, BaseEstimator):
    """The fitting and prediction that both regressors share. A subclass gives the loss, in `_loss_options`."""

    increasing: Directions
    method: MethodName
    threads: int | None
    at_least: float | None = None  # for pickles that were made without bounds
    at_most: float | None = None

    def _loss_options(self) -> dict[str, Any]:
        raise NotImplementedError

    def fit(self, X: ArrayLike, y: ArrayLike, sample_weight: ArrayLike | None = None) -> Self:
        """Fit the rows whose weight is not 0, as scikit-learn expects. After an error, the estimator is unfitted."""
        try:
            self._fit(X, y, sample_weight)
        except BaseException:
            for name in vars(self).keys() & _FITTED:
                delattr(self, name)
            raise
        return self

    def _fit(self, X: ArrayLike, y: ArrayLike, sample_weight: ArrayLike | None) -> None:
        """Validate the data and the parameters, call `iso.fit`, and set the fitted attributes."""
        features, target = validate_data(self, X, y, dtype=np.float64, y_numeric=True)
        weight = _check_sample_weight(sample_weight, features, dtype=np.float64, ensure_non_negative=True)
        if not (kept := weight > 0).any():
            raise iso.InputError("sample_weight must have at least one weight that is not zero")
        choice("method", self.method, METHODS)
        rising = self._directions(features, target)
        for name, bound in (("at_least", self.at_least), ("at_most", self.at_most)):
            if isinstance(bound, str):  # which `iso.fit` would take for one of the columns below
                raise iso.InputError(f"{name} must be a number or None, not {bound!r}")
        columns = _columns(features[kept])
        result = iso.fit(
            pa.table({**columns, "y": target[kept], "weight": weight[kept]}),
            y="y",
            x=list(columns),
            decreasing=[name for name, up in zip(columns, np.resize(rising, len(columns)), strict=True) if not up],
            weight="weight",
            at_least=self.at_least,
            at_most=self.at_most,
            threads=self.threads,
            **self._loss_options(),
        )
        self.model_, self.loss_ = result._without_rows(), result.loss
        self.increasing_ = rising if rising.ndim else bool(rising)

    def _directions(self, features: NDArray[np.float64], target: NDArray[np.float64]) -> NDArray[np.bool_]:
        """Return whether the fit rises: one bool for all the features, or one for each."""
        count = features.shape[1]
        if isinstance(self.increasing, str) and self.increasing == "auto":
            if count > 1:
                raise iso.InputError(f"increasing='auto' is for one feature. Give one bool for each of the {count}")
            return np.array(check_increasing(features[:, 0], target))
        rising = np.array(self.increasing)
        if rising.dtype != np.bool_ or rising.shape not in ((), (count,)):
            raise iso.InputError(
                f"increasing must be 'auto', one bool, or one for each of the {count} features, not {self.increasing!r}"
            )
        return rising

    def predict(self, X: ArrayLike) -> NDArray[np.float64]:
        """Return the fitted value for each row of `X`."""
        check_is_fitted(self)
        columns = _columns(validate_data(self, X, dtype=np.float64, reset=False))
        method = self.method if len(columns) == 1 else "linear"
        return np.asarray(
            self.model_.predict(pa.table(columns), method=method)["fitted"]
        ).copy()  # Arrow's is read-only

    def __sklearn_tags__(self) -> Any:
        tags = super().__sklearn_tags__()
        tags.regressor_tags.poor_score = True  # scikit-learn's test data is not monotone in every feature
        return tags


class IsotonicRegressor(_Monotone):
    """The least-squares fit that is monotone in every feature.

    Parameters:
        increasing: whether the fit rises with the features: one bool for all, or one for each. With one feature,
            'auto' follows the sign of Spearman's correlation, as scikit-learn's IsotonicRegression does.
        at_least: a floor under the fit, like `y_min` of scikit-learn's IsotonicRegression.
        at_most: a ceiling, like its `y_max`.
        method: 'linear', 'step' or 'centred' between training points, as in `Model.predict`. It applies to one
            feature only.
        threads: all cores by default.

    Attributes:
        model_: the fitted `iso.Model`, whose columns are named x0, x1, ...
        increasing_: `increasing`, with 'auto' replaced by the direction chosen.
        loss_: the weighted sum of squared residuals on the training rows.

    >>> IsotonicRegressor(at_most=6).fit([[1], [2], [3], [4]], [1, 5, 2, 9]).predict([[2], [9]])
    array([3.5, 6. ])
    """

    def __init__(
        self,
        *,
        increasing: Directions = True,
        at_least: float | None = None,
        at_most: float | None = None,
        method: MethodName = "linear",
        threads: int | None = None,
    ) -> None:
        self.increasing = increasing
        self.at_least = at_least
        self.at_most = at_most
        self.method = method
        self.threads = threads

    def _loss_options(self) -> dict[str, Any]:
        return {"loss": "squared"}


class IsotonicQuantileRegressor(_Monotone):
    """The exact median or quantile fit that is monotone in every feature.

    It has the parameters and attributes of `IsotonicRegressor`, with `loss_` in quantile loss, and also these.

    Parameters:
        quantile: strictly between 0 and 1.
        solution: 'min', 'max' or 'mid', as in `iso.fit`.

    >>> IsotonicQuantileRegressor().fit([[1], [2], [3]], [1, 5, 3]).predict([[1.5], [9]])
    array([2.5, 4. ])
    """

    def __init__(
        self,
        *,
        quantile: float = 0.5,
        increasing: Directions = True,
        at_least: float | None = None,
        at_most: float | None = None,
        solution: SolutionName = "mid",
        method: MethodName = "linear",
        threads: int | None = None,
    ) -> None:
        self.quantile = quantile
        self.increasing = increasing
        self.at_least = at_least
        self.at_most = at_most
        self.solution = solution
        self.method = method
        self.threads = threads

    def _loss_options(self) -> dict[str, Any]:
        return {"loss": "absolute", "quantile": one_quantile(self.quantile), "solution": self.solution}


def _columns(features: NDArray[np.float64]) -> dict[str, NDArray[np.float64]]:
    return {f"x{k}": np.ascontiguousarray(column) for k, column in enumerate(features.T)}
