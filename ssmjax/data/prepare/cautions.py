"""What to say of a panel that a model is about to take as it is."""

from ssmjax.data.dates import PER_YEAR
from ssmjax.data.panel import Panel
from ssmjax.data.parts import DATA
from ssmjax.data.prepare import differencing, seasonality
from ssmjax.data.text import listing
from ssmjax.data.transforms import transform_named

PLAINLY = 1e-10  # the p-value of a season that no one could doubt


def unprepared(panel: Panel) -> list[str]:
    """Of the series that plainly trend or are seasonal, as a model would see this panel."""
    transforms, trending, seasonal = panel.series["transform"].to_dict(), [], []
    for role, frequency in DATA.items():
        frame, per_year = getattr(panel, role), PER_YEAR[frequency]
        rows = frame.to_numpy(float).T
        strengths = seasonality.strengths(rows, per_year)
        for name, values, (p, share) in zip(frame.columns.tolist(), rows, strengths, strict=True):
            own = transform_named(transforms[name])
            if not own.differences and differencing.plainly_trends(values, per_year):
                trending.append(name)
            if not own.year_on_year and p < PLAINLY and share > seasonality.MATERIAL:
                seasonal.append(name)
    found = []
    if trending:
        found.append(
            f"Taken as stationary, though they plainly trend: {listing(trending)}. The results are "
            "unreliable. Give each a transform such as dlog or diff, or leave it blank and fit "
            "sj.Nowcaster(), which decides."
        )
    if seasonal:
        found.append(
            f"Taken as they are, though plainly seasonal: {listing(seasonal)}. Give adjusted data, "
            "or fit sj.Nowcaster(), which adjusts every series whose `seasonal` is not False."
        )
    return found
