"""Appends each job to a list."""
import jobs

jobs.produce(jobs.setting("client").rpush)
