"""A one-factor model conditioned on a panel's raw levels, as one dense Gaussian calculation.

Nothing here knows of the kernel's layout. Every missing level is an unknown with a flat prior, and
each period's transformed level must equal what the monthly path makes of it. Gauss-Newton steps
find the mode where that is not linear.
"""

import numpy as np
import pandas as pd
import scipy.linalg

LENGTH = {"M": 1, "Q": 3, "A": 12}


def lag(levels, periods=1):
    return np.concatenate([np.nan * levels[..., :periods], levels[..., :-periods]], axis=-1)


def transformed(levels, name, per_year):
    def change(values, periods=1):
        return values - lag(values, periods)

    def percent(periods=1, power=1):
        return 100 * ((levels / lag(levels, periods)) ** power - 1)

    def logs():
        return 100 * np.log(levels)

    with np.errstate(invalid="ignore"):  # the first periods have no lag
        return {
            "none": lambda: levels,
            "log": logs,
            "diff": lambda: change(levels),
            "diff2": lambda: change(change(levels)),
            "dlog": lambda: change(logs()),
            "dlog2": lambda: change(change(logs())),
            "pct": percent,
            "pct_annual": lambda: percent(power=per_year),
            "dpct": lambda: change(percent()),
            "dlog_annual": lambda: per_year * change(logs()),
            "diff_yoy": lambda: change(levels, per_year),
            "pct_yoy": lambda: percent(per_year),
        }[name]()


def jacobian(function, point):
    return np.nan_to_num(function(point + 1e-30j * np.eye(len(point))).imag.T / 1e-30)


def autoregression(ar, sizes):
    """The covariance of an AR(1) that starts stationary, given its shocks' standard deviations."""
    root = np.tril(scipy.linalg.toeplitz(ar ** np.arange(len(sizes)))) * sizes
    root[:, 0] /= np.sqrt(1 - ar**2)
    return root @ root.T


class Series:
    """One series' equations. ``levels`` holds the published ones and the latest guesses."""

    def __init__(self, raw, row, scaling, months):
        self.name, self.aggregation = row["transform"], row["aggregation"]
        self.length, self.mean, self.scale = LENGTH[row["frequency"]], scaling.mean, scaling.scale
        self.index = months.asfreq(raw.index.freq).unique()
        raw = raw.reindex(self.index)
        self.missing = raw.isna().to_numpy()
        self.levels = raw.interpolate(limit_direction="both").to_numpy().copy()
        self.exact = self.length > 1 and bool(self.aggregation)
        self.modelled = self.name
        if self.exact:
            logs, changes = (
                "log" in self.name or "pct" in self.name,
                self.name not in ("none", "log"),
            )
            self.modelled = [["none", "diff"], ["log", "dlog"]][logs][changes]

    def of_levels(self, levels, reported=False):
        return transformed(levels, self.name if reported else self.modelled, 12 // self.length)

    def of_path(self, x, reported=False):
        n = self.length
        if not self.exact:
            lags = np.arange(n - 1, x.shape[-1], n)[:, None] - np.arange(x.shape[-1])
            return self.mean + self.scale * x @ np.maximum(n - np.abs(lags - n + 1), 0).T
        changes = self.modelled.startswith("d")
        path = (n * self.scale * x).cumsum(axis=-1) if changes else self.mean + self.scale * x
        path = np.exp(path / 100) if "log" in self.modelled else path
        periods = path.reshape(*x.shape[:-1], -1, n)
        totals = periods[..., -1] if self.aggregation == "last" else periods.mean(axis=-1)
        return self.of_levels(totals, reported)

    def linearise(self, x):
        """``C`` and ``gap``, such that a move ``d`` of the path must meet ``C d = gap``."""
        gaps = self.of_levels(self.levels) - self.of_path(x)
        rows = ~np.isnan(gaps)
        self._gaps, self._on_path = gaps[rows], jacobian(self.of_path, x)[rows]
        on_levels = jacobian(self.of_levels, self.levels)[rows][:, self.missing]
        free = scipy.linalg.null_space(on_levels.T, 1e-11).T
        self._solve = np.linalg.pinv(on_levels, 1e-11)
        return free @ self._on_path, free @ self._gaps

    def move(self, step):
        self.levels[self.missing] += self._solve @ (self._on_path @ step - self._gaps)

    def result(self, x, levels):
        """The mean in each period, and its gradient by the path."""
        if not levels:
            return self.of_path(x, True), jacobian(lambda x: self.of_path(x, True), x)
        gradient = np.zeros((len(self.levels), len(x)))
        gradient[self.missing] = self._solve @ self._on_path
        return self.levels, gradient


class Dense:
    """Takes from the fit its parameters, standardisation and robust scales, and nothing else."""

    def __init__(self, fit, scales_of=None):
        panel, found, scales_of = fit.panel, fit.parameters, scales_of or fit
        first, last = panel.monthly.index[[0, -1]].year
        self.months = months = pd.period_range(f"{first - 1}-01", f"{last + 1}-12", freq="M")
        scaling = {own.name: own for own in fit._record.encoding.measurements}
        self.series = {
            name: Series(panel[name], row, scaling[name], months)
            for name, row in panel.series.iterrows()
        }
        own, (common, sizes, shift) = found.idiosyncratic, self._scales(scales_of, panel)
        theta = np.vstack([np.diag(row) for row in found.loadings.to_numpy() + shift])
        shock = found.shock_cov.iloc[0, 0] ** 0.5
        factor = autoregression(found.transition.iloc[0, 0], shock * common)
        noise = map(autoregression, own["ar"], sizes * own[["variance"]].to_numpy() ** 0.5)
        prior = theta @ factor @ theta.T + scipy.linalg.block_diag(*noise)
        self.x = mean = own["intercept"].to_numpy().repeat(len(months))
        for _ in range(50):
            rows, gaps = zip(*self._linearised(self.x), strict=True)
            self._rows, C = rows, scipy.linalg.block_diag(*rows)
            self.gain = np.linalg.solve(C @ prior @ C.T, C @ prior).T
            surprise = np.concatenate(gaps) + C @ (self.x - mean)
            step = mean + self.gain @ surprise - self.x
            before = np.concatenate([series.levels for series in self.series.values()])
            for series, part in zip(self.series.values(), self._split(step), strict=True):
                series.move(part)
            self.x = self.x + step
            after = np.concatenate([series.levels for series in self.series.values()])
            if max(np.abs(step).max(), np.abs(after - before).max()) < 1e-7:
                break
        else:
            raise AssertionError("the dense calculation did not settle")
        self.cov = prior - self.gain @ C @ prior
        with_factor = factor @ theta.T @ C.T
        solved = np.linalg.solve(C @ prior @ C.T, with_factor.T).T
        variance = np.diag(factor - solved @ with_factor.T)
        self.factor = pd.DataFrame({"mean": solved @ surprise, "std": variance**0.5}, months)

    def estimate(self, name, levels=False):
        mean, gradient = self._result(name, levels)
        std = np.sqrt(np.maximum(np.sum(gradient @ self.cov * gradient, axis=1), 0))
        return pd.DataFrame({"mean": mean, "std": std}, self.series[name].index)

    def impacts(self, earlier, name, period):
        """By series, the move of one value from the ``earlier`` calculation's."""
        gradient = self._result(name, False)[1][self.series[name].index.get_loc(period)]
        moves = [C @ d for C, d in zip(self._rows, self._split(self.x - earlier.x), strict=True)]
        owners = np.repeat(list(self.series), list(map(len, moves)))
        return pd.Series(gradient @ self.gain * np.concatenate(moves)).groupby(owners).sum()

    def _scales(self, fit, panel):
        """By month: the size of the factor's shock and of each series', and the loadings' shift."""
        posterior, shape = fit._posterior, (len(self.series), len(self.months))
        common, sizes, shift = np.ones(shape[1]), np.ones(shape), np.zeros(shape)
        if (scales := posterior.sample.scales) is None:
            return common, sizes, shift
        at = self.months.get_indexer(posterior.grid.index("M"))
        at, kept = at[at >= 0], at >= 0
        common[at] = scales.volatility[kept]
        sizes[:, at] = common[at] / np.sqrt(scales.weights[kept].T)
        if scales.shift is not None:
            shift[-scales.shift.shape[1] :, at] = scales.shift[kept, :, 0].T
        for row, name in zip(sizes, panel.monthly, strict=False):  # unscaled before a series begins
            series = self.series[name]
            lags = np.isnan(series.of_levels(series.levels)).sum()
            row[: series.missing.argmin() + lags] = 1.0
        return common, sizes, shift

    def _result(self, name, levels):
        own = np.array(list(self.series)) == name
        mean, gradient = self.series[name].result(self._split(self.x)[own.argmax()], levels)
        return mean, np.kron(own, gradient)

    def _split(self, x):
        return np.split(x, len(self.series))

    def _linearised(self, x):
        return map(Series.linearise, self.series.values(), self._split(x))
