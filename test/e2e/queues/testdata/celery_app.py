"""Runs the celery command that its arguments give or, with none, enqueues jobs."""
import sys

from celery import Celery

import jobs

app = Celery(broker=";".join("sentinel://" + address for address in jobs.SENTINELS))
app.conf.broker_transport_options = {"master_name": jobs.GROUP}
app.conf.worker_prefetch_multiplier = 1
trace = app.task(jobs.trace, name="trace")

if len(sys.argv) > 1:
    app.worker_main(sys.argv[1:])
else:
    jobs.produce(lambda queue, job: trace.apply_async((queue, job), queue=queue))
