"""Works on the queue that its argument names or, with none, enqueues jobs."""
import sys
import time

from redis import RedisError
from redis.sentinel import Sentinel
from rq import Queue, SimpleWorker

import jobs

primary = Sentinel([address.split(":") for address in jobs.SENTINELS]).master_for(jobs.GROUP)

if len(sys.argv) > 1:
    # RQ's worker quits if its connection breaks in the middle of a job, with any
    # server, and leaves it to a process manager to start another.
    while True:
        try:
            SimpleWorker(sys.argv[1:], connection=primary).work(logging_level="WARNING")
        except RedisError as error:
            print(error, file=sys.stderr)
        time.sleep(0.2)
else:
    queues = {name: Queue(name, connection=primary) for name in ("live", "held")}
    jobs.produce(lambda queue, job: queues[queue].enqueue(jobs.trace, queue, job))
