import os
import signal
import socket
import subprocess
import sys
from contextlib import ExitStack, contextmanager

import pandas as pd
import pytest

import ssmjax as sj
from ssmjax.realtime.members import Member

from . import tiny

pytestmark = pytest.mark.xdist_group("realtime")


@contextmanager
def launched(*arguments, **variables):
    """A process that runs a function of the tiny module, and talks to no proxy."""
    env = {name: value for name, value in os.environ.items() if "_proxy" not in name.lower()}
    command = [sys.executable, tiny.__file__, *map(str, arguments)]
    with subprocess.Popen(command, env=env | {"JAX_PLATFORMS": "cpu", **variables}) as process:
        try:
            yield process
        finally:
            process.kill()


@pytest.fixture
def settled(monkeypatch):
    """The members that this process works out."""
    numbers, settle = [], Member.settle
    monkeypatch.setattr(
        Member, "settle", lambda self, *given: (numbers.append(self.number), settle(self, *given))
    )
    return numbers


@pytest.mark.skipif(os.name != "posix", reason="needs SIGKILL")
def test_a_run_killed_halfway_resumes_to_the_same_table(test, tmp_path, settled):
    with launched("die_halfway", tmp_path) as process:
        assert process.wait() == -signal.SIGKILL
    resumed = tiny.run(checkpoint=tmp_path)
    assert sorted(settled) == [3, 4, 5]
    pd.testing.assert_frame_equal(resumed.forecasts, test.forecasts, check_exact=True)
    pd.testing.assert_frame_equal(resumed.vintages, test.vintages, check_exact=True)


def test_a_damaged_member_is_worked_out_again_from_its_restored_parent(tmp_path, settled):
    options = {"checkpoint": tmp_path, "warm_start": True, "reestimate": 2}
    whole = tiny.run(**options)
    (tmp_path / "member-2.json").write_text('{"status": "conv')
    (tmp_path / "member-5.json").unlink()
    settled.clear()
    resumed = tiny.run(**options)
    assert sorted(settled) == [2, 5]
    pd.testing.assert_frame_equal(resumed.forecasts, whole.forecasts, check_exact=True)
    for date, fit in whole.fits.items():
        assert resumed.fits[date].loadings.equals(fit.loadings)


def test_a_checkpoint_of_other_work_is_refused(panel, tmp_path):
    span = {**tiny.SPAN, "start": "2019Q2", "checkpoint": tmp_path}
    sj.backtest(tiny.MODEL, panel, **span)
    monthly = panel.monthly
    monthly.iloc[0, 0] += 1e-9
    for model, data, options, message in [
        (tiny.MODEL, panel.replace(monthly=monthly), {}, "is from other data or dates\\."),
        (sj.DynamicFactor(factors=2), panel, {}, "is from another model\\."),
        (tiny.MODEL, panel, {"tol": 1e-5}, "is from other options\\."),
        (tiny.MODEL, panel, {"checkpoint": tmp_path / "checkpoint.json"}, "is a file"),
    ]:
        with pytest.raises(sj.InputError, match=message):
            sj.backtest(model, data, **span | options)
    (tmp_path / "checkpoint.json").unlink()
    with pytest.raises(sj.InputError, match="no readable"):
        sj.backtest(tiny.MODEL, panel, **span)


def host_addresses():
    """From the hosts file alone, so that nothing is asked of a name server."""
    if not os.path.exists("/etc/hosts"):
        return set()
    with open("/etc/hosts") as file:
        rows = [line.partition("#")[0].split() for line in file]
    return {row[0] for row in rows if socket.gethostname() in row[1:]}


@pytest.mark.skipif(
    host_addresses() != {"127.0.0.1"},
    reason="gloo listens on the address of the host's name, which is not 127.0.0.1 here",
)
def test_two_processes_of_two_devices_each_give_the_results_of_one(test, tmp_path):
    with socket.create_server(("127.0.0.1", 0)) as free:
        port = free.getsockname()[1]
    with ExitStack() as stack:
        processes = [
            stack.enter_context(
                launched("join_cluster", tmp_path, port, k, JAX_NUM_CPU_DEVICES="2")
            )
            for k in range(2)
        ]
        assert [process.wait() for process in processes] == [0, 0]
    for k in range(2):
        forecasts, loadings, settled, refusal, devices = pd.read_pickle(tmp_path / f"{k}.pickle")
        assert devices == 4 and sorted(settled) == [k, k + 2, k + 4]
        assert f"Process {1 - k} was given other data" in refusal
        pd.testing.assert_frame_equal(forecasts, test.forecasts, rtol=1e-7)
        for found, fit in zip(loadings, test.fits.values(), strict=True):
            pd.testing.assert_frame_equal(found, fit.loadings, rtol=1e-7)
