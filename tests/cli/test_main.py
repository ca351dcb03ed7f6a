import os
import subprocess
import sys
import warnings

import click
import pytest
from click.testing import CliRunner

from ssmjax import DataWarning, FitError, InputError
from ssmjax.cli import main


def heavy_imports(*arguments):
    code = (
        "import sys; from ssmjax.cli import main\n"
        "main(sys.argv[1:], standalone_mode=False)\n"
        "print('imported:', *sorted({'jax', 'pandas'} & set(sys.modules)))"
    )
    run = subprocess.run([sys.executable, "-c", code, *arguments], capture_output=True, check=True)
    return run.stdout.decode().splitlines()[-1]


def test_help_and_reading_do_not_import_jax(tmp_path):
    (tmp_path / "a.csv").write_text("date,a\n2020-01,1\n")
    assert heavy_imports("--help") == "imported:"
    assert heavy_imports("read", str(tmp_path / "a.csv")) == "imported: pandas"


@pytest.mark.parametrize(
    ("error", "status", "message"),
    [
        (InputError("Bad."), 2, "Error: Bad.\n"),
        (FitError("Broke."), 1, "Error: Broke.\n"),
        (PermissionError(13, "Permission denied", "out"), 2, "Error: out: Permission denied."),
    ],
)
def test_errors_and_warnings_are_plain_lines(monkeypatch, error, status, message):
    @click.command()
    def fail():
        warnings.warn("Left\n out.", DataWarning, stacklevel=1)
        raise error

    monkeypatch.setitem(main.commands, "fail", fail)
    result = CliRunner().invoke(main, ["fail"])
    assert result.exit_code == status
    assert result.stderr.startswith("Warning: Left out.\n" + message)
    assert result.stderr.count("\n") == 2


def test_output_in_a_windows_code_page_does_not_crash():
    code = (
        "import click; from ssmjax.cli import main\n"
        "main.command('say')(lambda: click.echo('\\u751f 1 \\u2192 2 \\xb1 3'))\n"
        "main(['say'])"
    )
    env = os.environ | {"PYTHONIOENCODING": "cp1252"}
    run = subprocess.run([sys.executable, "-c", code], env=env, capture_output=True, check=True)
    assert run.stdout.decode("cp1252").strip() == r"\u751f 1 -> 2 ± 3"


def test_a_closed_pipe_is_quiet(tmp_path):
    (tmp_path / "a.csv").write_text("date,a\n2020-01,1\n")
    command = [sys.executable, "-m", "ssmjax", "read", str(tmp_path / "a.csv")]
    with subprocess.Popen(command, stdout=subprocess.PIPE, stderr=subprocess.PIPE) as process:
        process.stdout.close()
        assert process.stderr.read() == b""


def single_options():
    for name, command in main.commands.items():
        for option in command.params:
            if isinstance(option, click.Option) and not (option.multiple or option.is_flag):
                yield name, option.opts[0]


@pytest.mark.parametrize(("command", "flag"), list(single_options()))
def test_no_command_drops_a_repeated_option(command, flag):
    result = CliRunner().invoke(main, [command, flag, "on", f"{flag}=off"])
    assert result.exit_code == 2
    assert f"{flag} takes one value, but was given 'on' and 'off'" in result.stderr


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        ("read a.csv --day-first --month-first", "--day-first and --month-first contradict"),
        ("fit a.csv --out b --robust --no-robust", "--robust takes one value"),
        ("read a.csv --decimal , --decimal , --table --table", "a.csv does not exist"),
        ("read a.csv --sheet a --sheet b", "a.csv does not exist"),
    ],
)
def test_only_repeats_that_disagree_are_refused(arguments, message):
    assert message in CliRunner().invoke(main, arguments.split()).stderr
