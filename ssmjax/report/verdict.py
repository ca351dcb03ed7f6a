"""What a backtest comes to, in words."""

import pandas as pd
from scipy.special import bdtr, bdtrc

from ssmjax.data.dates import NOUNS, frequency_of
from ssmjax.realtime.result import MODEL, Backtest
from ssmjax.report import words
from ssmjax.report.words import LEVEL

LUCK = 0.05  # a result that chance would give more often is not called clear
FEWEST = 8  # periods, for any verdict
EVEN = 0.02  # a smaller share between two errors is a tie
RIVALS = {
    "no change": "assuming no change",
    "historical mean": "the historical mean",
    "ARIMA": "an ARIMA model",
    "bridge": "a bridge equation",
    "factor model": "its own factor model",
    "componentwise": "the componentwise model",
}


def headline_scores(test: Backtest, scores: pd.DataFrame, series: str) -> pd.DataFrame:
    """By method, at the horizon nearest to the nowcast and the last timing that has an outcome."""
    own = scores.loc[series]
    scored = own.index[own["count"] > 0].droplevel("method").unique()
    if scored.empty:
        return own.iloc[:0].droplevel([0, 1])
    horizon = min(scored.get_level_values("horizon"), key=abs)
    rows = test.forecasts[test.forecasts["series"].eq(series)]
    rows = rows[pd.MultiIndex.from_frame(rows[["horizon", "timing"]]).isin(scored)]
    rows = rows[rows["horizon"] == horizon]
    late = rows["vintage"] - pd.to_datetime([period.start_time for period in rows["period"]])
    timing = late.groupby(rows["timing"]).mean().idxmax()
    return (
        own[own.index.droplevel("method").isin([(horizon, timing)])]
        .droplevel([0, 1])
        .assign(horizon=horizon, timing=timing)
    )


def verdict(test: Backtest, scores: pd.DataFrame, series: str) -> str:
    """Whether the model beat its best rival, and whether its intervals held.

    ``scores`` are those of the test at the usual ``LEVEL``.
    """
    found = headline_scores(test, scores, series)
    if found.empty:
        return f"There is no verdict on {series}: no forecast of it has an outcome yet."
    own, rivals = found.loc[MODEL], found.drop(index=MODEL).dropna(subset="msfe_ratio")
    count, period = int(own["count"]), test.forecasts.query("series == @series")["period"].iloc[0]
    span = f"{count} {NOUNS[frequency_of(period)]}{'s' * (count > 1)}"
    several = len(scores.loc[series].index.droplevel("method").unique()) > 1
    when = f" (horizon {own['horizon']}, {own['timing']})" * several
    error = f"Its typical error (RMSE) over {span}{when} was {words.number(own['rmse'])}"
    error += " points" * words.is_percentage(test.units[series])
    if rivals.empty:
        sentences = [f"The model had no rival on {series}.", f"{error}."]
    else:
        best = rivals["msfe_ratio"].idxmin()
        sentences = _against(series, error, rivals.loc[best], RIVALS.get(best, best), len(rivals))
    held = round(own["coverage"] * count)
    sentences.append(f"Its {words.INTERVAL}s held {held} of the {count} outcomes")
    if count < FEWEST:
        return " ".join(sentences) + ". So few periods prove little."
    narrow, wide = bdtr(held, count, LEVEL) < LUCK, bdtrc(held - 1, count, LEVEL) < LUCK
    judged = "so they are too narrow" if narrow else "so they are too wide" if wide else None
    return f"{' '.join(sentences)}, {judged or 'which is about right'}."


def _against(series: str, error: str, rival: pd.Series, name: str, rivals: int) -> list[str]:
    gain, many = 1 - rival["msfe_ratio"] ** -0.5, rivals > 1
    if abs(gain) < EVEN:
        return [f"On {series}, the model did about as well as {name}.", f"{error}."]
    everyone = "both rivals" if rivals == 2 else f"all {rivals} rivals"
    opening = f"beat {everyone if many else name}" if gain > 0 else f"lost to {name}"
    size = f"{abs(gain):.0%} {'less' if gain > 0 else 'more'}"
    whose = f"that of the best of them, {name}" if gain > 0 and many else "its rival's"
    chance = rival["p_value"] if gain > 0 else 1 - rival["p_value"]
    luck = "That gap is unlikely to be luck" if chance < LUCK else "That gap could be luck"
    tested = [f"{luck} (p {f'= {chance:.2f}' if chance >= 0.01 else '< 0.01'})."]
    return [
        f"On {series}, the model {opening}.",
        f"{error}, {size} than {whose}.",
        *tested * bool(pd.notna(chance)),
    ]
