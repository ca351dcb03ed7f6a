"""Factor models on labelled data: specifications, fits, nowcasts, news and saving."""

from ssmjax.models.api import DynamicFactor, EuroMInd, Nowcaster, load
from ssmjax.models.results.fit import Fit

__all__ = ["DynamicFactor", "EuroMInd", "Fit", "Nowcaster", "load"]
