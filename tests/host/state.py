"""What belongs to a process as a whole, in a form that can be compared."""

import atexit
import codecs
import contextlib
import copyreg
import ctypes
import decimal
import gc
import inspect
import locale
import logging
import multiprocessing
import os
import pickle
import random
import signal
import socket
import sys
import threading
import warnings

import matplotlib
import numpy as np
from numba.core import config, event, pythonapi


def native_action(number):
    """The handler that the system calls and whether calls restart, which Python does not show."""
    action = (ctypes.c_size_t * 32)()
    ctypes.CDLL(None).sigaction(number, None, action)
    # On Linux the flags follow a mask of 128 bytes.
    return action[0], action[17] & 0x10000000


def _loggers():
    loggers = {"": logging.root, **logging.root.manager.loggerDict}
    settings = {
        name: (each.level, [*each.handlers], [*each.filters], each.propagate, each.disabled)
        for name, each in loggers.items()
        if isinstance(each, logging.Logger)
    }
    return {name: own for name, own in settings.items() if own != (0, [], [], True, False)}


def _has_error_handler(name):
    with contextlib.suppress(LookupError):
        return bool(codecs.lookup_error(name))
    return False


def settings():
    return {
        "collector": (gc.isenabled(), gc.get_threshold(), gc.get_freeze_count(), [*gc.callbacks]),
        "loggers": (_loggers(), logging.root.manager.disable, logging.getLoggerClass()),
        "signals": {number: signal.getsignal(number) for number in signal.valid_signals()},
        "native signals": {number: native_action(number) for number in signal.valid_signals()},
        "signal mask": signal.pthread_sigmask(signal.SIG_BLOCK, []),
        "warnings": [*warnings.filters],
        "numpy": (np.geterr(), np.geterrcall(), np.get_printoptions()),
        "random": (random.getstate(), pickle.dumps(np.random.get_state())),
        "matplotlib": dict(dict.items(matplotlib.rcParams)),
        "environment": (dict(os.environ), os.getcwd(), locale.setlocale(locale.LC_ALL)),
        "imports": ([*sys.meta_path], [*sys.path_hooks], [*sys.path]),
        "interpreter": (sys.getrecursionlimit(), sys.getswitchinterval(), sys.gettrace()),
        "streams": (sys.stdin, sys.stdout, sys.stderr),
        "threads": (threading.enumerate(), multiprocessing.active_children()),
        "start method": multiprocessing.get_start_method(allow_none=True),
        "exit hooks": atexit._ncallbacks(),
        "sockets": socket.getdefaulttimeout(),
        "decimals": (decimal.getcontext().prec, decimal.getcontext().rounding),
        "pickling": dict(copyreg.dispatch_table),
        "codecs": _has_error_handler("streamuq-stray"),
        "numba's settings": {k: v for k, v in vars(config).items() if k.isupper()},
        "numba's listeners": {kind: [*own] for kind, own in event._registered.items() if own},
        "numba's boxers": (dict(pythonapi._boxers.functions), dict(pythonapi._unboxers.functions)),
    }


def _functions_of(prefix, owner):
    for name, value in list(vars(owner).items()):
        if type(value) in (type(_functions_of), type(len)):
            yield f"{prefix}.{name}", value
        elif inspect.ismodule(owner) and issubclass(type(value), type):
            yield from _functions_of(f"{prefix}.{name}", value)


def functions():
    """Every function and method of the loaded modules, so that a patch shows."""
    modules = [each for each in sys.modules.items() if inspect.ismodule(each[1])]
    return {name: value for each in modules for name, value in _functions_of(*each)}
