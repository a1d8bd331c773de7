"""Run the model test for long: python -m simulators.faults.model --examples 1000 --steps 80"""

import argparse
import logging
import sys
import tempfile
import traceback
import warnings
from collections import Counter
from pathlib import Path

from simulators.faults.model.job_machine import JobMachine
from simulators.faults.model.machine import Machine

_MACHINES: dict[str, type[Machine | JobMachine]] = {"service": Machine, "job": JobMachine}


def main() -> int:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--examples", type=int, default=1000)
    parser.add_argument("--steps", type=int, default=80)
    parser.add_argument("--seed", type=int, default=0, help="of the first example")
    parser.add_argument("--of", choices=_MACHINES, default="service")
    arguments = parser.parse_args()
    logging.disable(logging.ERROR)  # of the full disks that it stages
    warnings.simplefilter("error", RuntimeWarning)
    done: Counter[str] = Counter()
    failures = 0
    for seed in range(arguments.seed, arguments.seed + arguments.examples):
        with tempfile.TemporaryDirectory() as folder:
            machine = _MACHINES[arguments.of](seed, Path(folder))
            try:
                machine.run(arguments.steps)
            except Exception as error:
                failures += 1
                place = traceback.extract_tb(error.__traceback__)[-1]
                print(f"seed {seed}: {error!r:.600} in {place.name}", flush=True)
            done += machine.done
    print(", ".join(f"{count:,} {name}" for name, count in done.most_common()))
    print(f"{failures:,} of {arguments.examples:,} examples failed")
    return int(bool(failures))


if __name__ == "__main__":
    sys.exit(main())
