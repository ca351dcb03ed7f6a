"""National-accounts arithmetic: chain-linking, balancing and benchmarking, without any model."""

from ssmjax.accounts.balancing import Balanced, balance
from ssmjax.accounts.benchmarking import benchmark
from ssmjax.accounts.chaining import Volumes, aggregate, chain, dechain

__all__ = ["Balanced", "Volumes", "aggregate", "balance", "benchmark", "chain", "dechain"]
