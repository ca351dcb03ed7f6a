"""The options that choose a model, which `fit`, `backtest` and `demo` share."""

from dataclasses import replace
from typing import TYPE_CHECKING

import click

from ssmjax.cli.wording import Command

if TYPE_CHECKING:
    from ssmjax.data import Panel
    from ssmjax.models.api import Model

ROBUST: dict[str, bool | str] = {"auto": "auto", "on": True, "off": False}

plain_option = click.option(
    "--plain", is_flag=True, help="The factor model alone, without the regression on top of it."
)
robust_option = click.option(
    "--robust",
    type=click.Choice(list(ROBUST), case_sensitive=False),
    default="auto",
    callback=lambda context, option, word: ROBUST[word],
    help="Scale turbulent months and weigh outliers. A bare --robust is on, and --no-robust is "
    "off. [default: auto, which is on if the data hold an extreme month]",
)


class ModelCommand(Command):
    """Spells out a bare `--robust`, which would otherwise take a path after it as its value."""

    def parse_args(self, ctx: click.Context, args: list[str]) -> list[str]:
        args = list(args)
        for i, word in enumerate(args[: [*args, "--"].index("--")]):
            if word == "--no-robust":
                args[i] = "--robust=off"
            elif word == "--robust" and "".join(args[i + 1 : i + 2]).lower() not in ROBUST:
                args[i] = "--robust=on"
        return super().parse_args(ctx, args)


def choose_model(
    panel: "Panel",
    name: str | None,
    factors: int | None,
    lags: int | None,
    robust: bool | str = "auto",
    plain: bool = False,
) -> "Model":
    """The factor model that `--model`, `--factors`, `--lags`, `--robust` and `--plain` ask for."""
    from ssmjax.models.api import DynamicFactor, EuroMInd, has_accounts, usual_factors

    if name is None:
        name = "euromind" if has_accounts(panel) and factors is None else "dfm"
    if name == "dfm" and factors is None and lags is None and not plain:
        return replace(usual_factors(panel), robust=robust)
    lags = 1 if lags is None else lags
    if name == "dfm":
        return DynamicFactor(factors, lags, robust=robust)
    if factors is not None:
        raise click.UsageError(
            "--factors is for --model dfm: euromind takes its factors from the table's area and "
            "component columns."
        )
    return EuroMInd(lags=lags, robust=robust)
