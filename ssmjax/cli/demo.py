"""`ssmjax demo`: the main job on a simulated panel, whose true months are known."""

from pathlib import Path

import click

from ssmjax.cli.model import ModelCommand, plain_option, robust_option
from ssmjax.runtime.cache import use_compilation_cache

README = """\
Every number in this folder is SIMULATED, or estimated from simulated data, by `ssmjax demo`.
None describes a real economy.

panel/               the input, laid out as your own data should be
truth.csv            the true months, which the model did not see
report.html          the results, to open in a browser
gdp.csv              monthly GDP by area
monthly_levels.csv   the months of each quarterly series
nowcast.csv          the quarters that are not yet published
factors.csv          the smoothed factors
model.ssmjax         the fit, for `ssmjax update`, `nowcast` and `news`, and `ssmjax.load`

To do the same with your data: ssmjax fit YOUR_PANEL --out results
"""
MARK = " (simulated data)"


@click.command(cls=ModelCommand)
@click.option("--out", default="ssmjax-demo", show_default=True, metavar="DIR", help="The folder.")
@click.option("--small", is_flag=True, help="24 series for two areas, in place of 171 for five.")
@click.option("--pandemic", is_flag=True, help="Run on to 2022, through a collapse in 2020.")
@click.option("--workbooks", is_flag=True, help="Write the tutorial's raw workbooks; fit nothing.")
@plain_option
@robust_option
def command(
    out: str, small: bool, pandemic: bool, workbooks: bool, plain: bool, robust: bool | str
) -> None:
    """Estimate monthly GDP from a simulated panel, and check it.

    DIR gets the results of `ssmjax fit`, the true months, and a panel folder to imitate.
    """
    folder = Path(out).expanduser()
    if not workbooks:
        _estimate(folder, small, pandemic, plain, robust)
    elif small or pandemic or plain or robust != "auto":
        raise click.UsageError("--workbooks fits nothing, so it takes no option but --out.")
    else:
        from ssmjax.data.demo.workbooks import write_workbooks

        first, *_, last = paths = write_workbooks(folder)
        click.echo(f"Wrote {len(paths)} workbooks of simulated data, {first} to {last.name}.")


def _estimate(folder: Path, small: bool, pandemic: bool, plain: bool, robust: bool | str) -> None:
    from ssmjax.cli import results
    from ssmjax.data import read_panel
    from ssmjax.data.demo import demo_panel
    from ssmjax.data.files import atomic_path, write_csv
    from ssmjax.errors import InputError
    from ssmjax.models import EuroMInd, Nowcaster
    from ssmjax.report import recovery, tables, words
    from ssmjax.weekly.history import Subject

    use_compilation_cache()
    results.use_one_blas_thread()
    results.check_folder(folder)
    own = folder / "panel"
    if own.exists() and any(own.iterdir()) and not words.is_simulated(read_panel(own).series):
        raise InputError(f"{own} holds data that are not the demo's. Give --out another folder.")
    panel, truth = demo_panel("small" if small else "full", pandemic=pandemic)
    model = EuroMInd(robust=robust)
    results.say(f"{words.SIMULATED}\n{panel}\nFitting {model}")
    fit = results.fitted(model if plain else Nowcaster(model, prepare=False), panel)
    fit = fit if plain else results.supervised(fit)
    results.say(repr(fit))
    targets = tables.targets(fit)
    errors = recovery.against_interpolation(fit, truth)

    nowcasts = results.write(fit, folder, Subject(targets), mark=MARK)
    panel.write(own)
    write_csv(truth.rename_axis(f"date{MARK}"), folder / "truth.csv")
    with atomic_path(folder / "README.txt") as temporary:
        temporary.write_bytes(README.encode())
    results.say(f"A panel folder to imitate: {own}\n")
    heading = "Error in monthly growth against the true months: RMSE, in points"
    results.show(heading, tables.by_column(errors), fit)
    results.show_outcome(fit, nowcasts, targets)
