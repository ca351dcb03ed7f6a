"""Factor models on labelled data: specifications, fits, nowcasts, news and saving."""

from .fit import Fit, load
from .specification import DynamicFactor, EuroMInd

__all__ = ["DynamicFactor", "EuroMInd", "Fit", "load"]
