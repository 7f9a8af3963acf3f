"""What the Python applications share."""
import os
import runpy
import sys
from typing import Any, Callable


def setting(name: str) -> Any:
    """Runs the guide's settings, and returns one of the names that they define."""
    return runpy.run_path(os.environ["SETTINGS"])[name]


def trace(queue: str, job: str) -> None:
    with open(os.path.join(os.environ["TRACE_DIR"], queue), "a") as file:
        file.write(job + "\n")


def produce(enqueue: Callable[[str, str], Any]) -> None:
    for line in sys.stdin:
        try:
            enqueue(*line.split())
            print("ok", flush=True)
        except Exception as error:
            print(repr(error), flush=True)
