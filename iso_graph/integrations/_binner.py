"""The scikit-learn transformer that bins each feature. Import it from `iso_graph.integrations.sklearn`."""

from typing import Any, Literal, Self

import numpy as np
import pyarrow as pa
from numpy.typing import ArrayLike, NDArray
from sklearn.base import BaseEstimator, OneToOneFeatureMixin, TransformerMixin
from sklearn.utils import ClassifierTags
from sklearn.utils.validation import _check_sample_weight, check_is_fitted, validate_data

import iso_graph as iso
from iso_graph._base.keywords import CriterionName, LossName, ShapeName
from iso_graph._base.option_values import choice
from iso_graph._columns.numbers import to_doubles

_READING: dict[str, Any] = {"dtype": np.float64, "ensure_all_finite": "allow-nan"}


class MonotoneBinner(OneToOneFeatureMixin, TransformerMixin, BaseEstimator):
    """Replaces each feature, alone, by a value of its best monotone bin. NaN has a bin of its own.

    Parameters:
        encode: what a feature becomes: its bin's 'woe', number ('bin') or 'fitted' value. That is NaN for a missing or
            special value that training never saw, and for the woe of a bin with one outcome only.
        criterion: 'iv' or 'loss'. With 'iv' or 'woe', y must have two classes, of which the greater is the event.
        increasing: whether the fit rises with each feature; 'auto' gives each the better direction.

    The other parameters are as in `iso.bins`.

    Attributes:
        bins_: the `iso.Bins` of each feature, whose column is named x.

    >>> MonotoneBinner(encode="fitted", criterion="loss", max_bins=2).fit_transform([[1], [2], [3]], [1, 2, 9]).ravel()
    array([1.5, 1.5, 9. ])
    """

    def __init__(
        self,
        *,
        encode: Literal["woe", "bin", "fitted"] = "woe",
        criterion: CriterionName = "iv",
        max_bins: int = 10,
        min_share: float = 0.0,
        increasing: bool | Literal["auto"] = "auto",
        shape: ShapeName = "monotone",
        special: Any = None,
        loss: LossName = "squared",
        quantile: float = 0.5,
        threads: int | None = None,
    ) -> None:
        self.encode = encode
        self.criterion = criterion
        self.max_bins = max_bins
        self.min_share = min_share
        self.increasing = increasing
        self.shape = shape
        self.special = special
        self.loss = loss
        self.quantile = quantile
        self.threads = threads

    @property
    def _needs_classes(self) -> bool:
        return self.encode == "woe" or self.criterion == "iv"

    def fit(self, X: ArrayLike, y: ArrayLike, sample_weight: ArrayLike | None = None) -> Self:
        """Find the bins of each feature. After an error, the transformer is unfitted."""
        if hasattr(self, "bins_"):
            delattr(self, "bins_")
        options = self._options()
        features, target = validate_data(self, X, y, y_numeric=not self._needs_classes, **_READING)
        columns = {"y": target}
        if sample_weight is not None:
            columns["weight"] = _check_sample_weight(
                sample_weight, features, dtype=np.float64, ensure_non_negative=True
            )
            options["weight"] = "weight"
            if not columns["weight"].any():
                raise iso.InputError("sample_weight must have at least one weight that is not zero")
        if self._needs_classes:
            classes, columns["y"] = np.unique(target, return_inverse=True)
            if len(classes) != 2:
                found = "one class" if len(classes) == 1 else f"{len(classes):,}"
                raise iso.InputError(f"woe and iv need a y of two classes, not {found}. See encode and criterion")
        found_bins = []
        for k, feature in enumerate(features.T):
            try:
                found_bins.append(iso.bins(pa.table({"x": feature, **columns}), y="y", x="x", **options))
            except iso.InputError as error:
                raise iso.InputError(f"feature {k}: {error}") from None
        self.bins_ = found_bins
        return self

    def _options(self) -> dict[str, Any]:
        """Check the parameters that `iso.bins` does not take, and return those that it does."""
        if choice("encode", self.encode, ("woe", "bin", "fitted")) == "woe" and self.loss != "squared":
            raise iso.InputError("encode='woe' is for rates, so it needs loss='squared'")
        if isinstance(self.increasing, bool | np.bool_):
            if self.shape != "monotone":
                raise iso.InputError(f"shape={self.shape!r} both rises and falls, so leave increasing as 'auto'")
            decreasing: Any = not self.increasing
        else:
            decreasing = choice("increasing, unless it is a bool,", self.increasing, ("auto",))
        passed = {name: value for name, value in self.get_params().items() if name not in ("encode", "increasing")}
        return passed | {"decreasing": decreasing if self.shape == "monotone" else None}

    def transform(self, X: ArrayLike) -> NDArray[np.float64]:
        """Return, for each row and feature, the value of its bin that `encode` names."""
        check_is_fitted(self, "bins_")
        features = validate_data(self, X, reset=False, **_READING)
        result = np.empty(features.shape)
        for k, bins in enumerate(self.bins_):
            number = bins.predict(pa.table({"x": features[:, k]}))["bin"].fill_null(-1).to_numpy()
            result[:, k] = np.append(to_doubles(bins.table[self.encode]), np.nan)[number]
        return result

    def __sklearn_is_fitted__(self) -> bool:
        return hasattr(self, "bins_")

    def __sklearn_tags__(self) -> Any:
        tags = super().__sklearn_tags__()
        tags.input_tags.allow_nan = tags.target_tags.required = True
        if self._needs_classes:
            tags.classifier_tags = ClassifierTags(multi_class=False)
        return tags
