"""Killing a command at seeded random moments."""

import subprocess
import sys

# Each run is a fork, so that the moments fall in the work and not in the imports.
_KILLER = """
import importlib, os, random, signal, sys
from wfst_hybrid.cli import main

modules, runs, latest, *arguments = sys.argv[1:]
for module in modules.split():
    importlib.import_module(module)
for run in range(int(runs)):
    if not os.fork():
        signal.setitimer(signal.ITIMER_REAL, random.Random(run).uniform(0.001, float(latest)))  # nothing handles it
        main(arguments)
    print("status", os.waitstatus_to_exitcode(os.wait()[1]), flush=True)
    input()
"""


def killed_runs(arguments, runs, latest, modules=""):
    """Run the command `runs` times, each for at most `latest` seconds. After each, yield whether it was killed."""
    command = [sys.executable, "-c", _KILLER, modules, *map(str, (runs, latest, *arguments))]
    with subprocess.Popen(command, stdin=subprocess.PIPE, stdout=subprocess.PIPE, text=True) as killer:
        for line in killer.stdout:
            if line.startswith("status "):
                status = int(line.split()[1])
                assert status <= 0, "a run failed on what an earlier one had left"
                yield status < 0
                print(file=killer.stdin, flush=True)
