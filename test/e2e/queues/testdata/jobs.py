"""What the Python applications share."""
import os
import sys

GROUP = os.environ["GROUP"]
SENTINELS = os.environ["SENTINELS"].split(",")


def trace(queue, job):
    with open(os.path.join(os.environ["TRACE_DIR"], queue), "a") as file:
        file.write(job + "\n")


def produce(enqueue):
    for line in sys.stdin:
        try:
            enqueue(*line.split())
            print("ok", flush=True)
        except Exception as error:
            print(repr(error), flush=True)
