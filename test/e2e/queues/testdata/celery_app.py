"""Runs the celery command that its arguments give or, with none, enqueues jobs."""
import sys

import jobs

app = jobs.setting("app")
trace = app.task(jobs.trace, name="trace")

if len(sys.argv) > 1:
    app.worker_main(sys.argv[1:])
else:
    jobs.produce(lambda queue, job: trace.apply_async((queue, job), queue=queue))
