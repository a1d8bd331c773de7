"""Ray actors as the workers of `replay`, `compare` and grids."""

import os
from collections.abc import Callable, Iterator
from concurrent.futures import Future
from contextlib import contextmanager
from functools import partial
from typing import Any

from streamuq.cluster import runtime
from streamuq.driver.workers import Call, Jobs
from streamuq.errors import InputError, ServiceError


class _Host:
    """The actor that holds one worker."""

    def __init__(self, make: Callable[[], Any]) -> None:
        self._worker = make()

    def call(self, method: str, *arguments: Any) -> Any:
        """Call a method of the worker.

        A refusal is returned, since Ray would bury a raised one in its own traceback.
        """
        try:
            return getattr(self._worker, method)(*arguments)
        except InputError as error:
            return error


def _unwrapped(remote: Future[Any]) -> Future[Any]:
    local: Future[Any] = Future()

    def pass_on(_: Future[Any]) -> None:
        if failure := remote.exception():
            local.set_exception(ServiceError(f"a Ray worker failed: {failure}"))
        elif isinstance(result := remote.result(), InputError):
            local.set_exception(result)
        else:
            local.set_result(result)

    remote.add_done_callback(pass_on)
    return local


@contextmanager
def _environment_kept() -> Iterator[None]:
    """Restore the environment afterwards.

    Starting Ray sets variables, HOME among them, and the caller's program goes on.
    """
    before = dict(os.environ)
    try:
        yield
    finally:
        for name in os.environ.keys() - before.keys():
            del os.environ[name]
        os.environ.update(before)


def jobs_on(ray: str | None, workers: int | None) -> Jobs:
    """So many workers: on the Ray at this address, or with None on this machine."""
    if ray is None:
        return Jobs.asked(workers)
    runtime.require_ray()
    return Jobs(workers or 1, partial(_actors, ray))


@contextmanager
def _actors(address: str, make: Callable[[], Any], count: int) -> Iterator[list[Call]]:
    with _environment_kept(), runtime.connected(address, count) as ray:
        kind = ray.remote(num_cpus=0, scheduling_strategy="SPREAD")(_Host)
        hosts = [kind.remote(make) for _ in range(count)]
        yield [
            lambda *call, host=host: _unwrapped(host.call.remote(*call).future()) for host in hosts
        ]
