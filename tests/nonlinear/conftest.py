import jax
import pandas as pd
import pytest

import ssmjax as sj


@pytest.fixture
def quick_compile():
    """Skip XLA's optimisations, in tests whose large programs run for a moment."""
    jax.config.update("jax_disable_most_optimizations", True)
    yield
    jax.config.update("jax_disable_most_optimizations", False)


@pytest.fixture(scope="session")
def returns(data_dir):
    """Daily pound/dollar returns in percent, demeaned."""
    y = pd.read_csv(data_dir / "classics" / "pound_dollar.csv")["log_return_pct"].to_numpy()
    return y - y.mean()


@pytest.fixture(scope="session")
def volatility():
    """The stochastic volatility model, as a function of (φ, σ_η, σ)."""

    def build(params):
        phi, shock, scale = params
        signal = sj.StateSpace(design=1, transition=phi, state_cov=shock**2, obs_var=0)
        return sj.nonlinear.SignalModel(signal, sj.nonlinear.stochastic_volatility(scale=scale))

    return build
