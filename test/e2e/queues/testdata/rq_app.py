"""Works on the queue that its second argument names, with the class that its first does. With none, it enqueues jobs."""
import functools
import sys

import rq

import jobs

connection = jobs.setting("connection")

if len(sys.argv) > 1:
    getattr(rq, sys.argv[1])(sys.argv[2:], connection=connection).work(logging_level="WARNING")
else:
    queue_named = functools.cache(lambda name: rq.Queue(name, connection=connection))
    jobs.produce(lambda queue, job: queue_named(queue).enqueue(jobs.trace, queue, job))
