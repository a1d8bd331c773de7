"""Moments of the wall clock as the commands print them."""

import time


def clock_time(seconds: float) -> str:
    return time.strftime("%Y-%m-%d %H:%M:%S UTC", time.gmtime(seconds))
