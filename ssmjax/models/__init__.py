"""Factor models on labelled data: specifications, fits, nowcasts, news and saving."""

from ssmjax.models.fit import Fit, load
from ssmjax.models.specification import DynamicFactor, EuroMInd

__all__ = ["DynamicFactor", "EuroMInd", "Fit", "load"]
