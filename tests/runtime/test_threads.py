import threading
from concurrent.futures import ThreadPoolExecutor

import pytest
from threadpoolctl import threadpool_info, threadpool_limits

from ssmjax.runtime.threads import one_blas_thread


def blas_threads():
    return {pool["num_threads"] for pool in threadpool_info() if pool["user_api"] == "blas"}


@pytest.fixture(autouse=True)
def callers_setting():
    """Set by a thread that then ends, so that threadpoolctl lets any other change it."""

    def set_to(count):
        with ThreadPoolExecutor(1) as pool:
            pool.submit(threadpool_limits, count, "blas").result()

    before = max(blas_threads(), default=1)
    set_to(2)
    if blas_threads() != {2}:
        pytest.skip("this BLAS has no threads that the process shares")
    yield
    set_to(before)


def test_the_setting_comes_back_when_the_first_thread_in_is_the_first_out():
    entered, left = threading.Event(), threading.Event()

    @one_blas_thread()
    def second():
        entered.set()
        assert left.wait(60)

    with ThreadPoolExecutor(1) as pool:
        with one_blas_thread():
            meanwhile = pool.submit(second)
            assert entered.wait(60) and blas_threads() == {1}
        left.set()
        meanwhile.result()
    assert blas_threads() == {2}


def test_the_setting_comes_back_after_an_error_in_a_nested_call():
    with pytest.raises(ZeroDivisionError), one_blas_thread(), one_blas_thread():
        assert blas_threads() == {1}
        raise ZeroDivisionError
    assert blas_threads() == {2}
