"""Works on the queue that its argument names or, with none, enqueues jobs."""
import sys

from redis.sentinel import Sentinel
from rq import Queue, SimpleWorker

import jobs

primary = Sentinel([address.split(":") for address in jobs.SENTINELS]).master_for(jobs.GROUP)

if len(sys.argv) > 1:
    SimpleWorker(sys.argv[1:], connection=primary).work(logging_level="WARNING")
else:
    queues = {name: Queue(name, connection=primary) for name in ("live", "held")}
    jobs.produce(lambda queue, job: queues[queue].enqueue(jobs.trace, queue, job))
