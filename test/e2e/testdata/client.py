"""Increments a counter through redis-py for ever. Arguments: group, password, sentinels."""
import sys
import time

import redis

group, password, *addrs = sys.argv[1:]
options = {"password": password or None, "socket_timeout": 1}
sentinels = [(host, int(port)) for host, port in (addr.split(":") for addr in addrs)]
primary = redis.Sentinel(sentinels, sentinel_kwargs=options, **options).master_for(group)
while True:
    try:
        primary.incr("counter")
    except redis.RedisError as error:
        print(repr(error), flush=True)
    time.sleep(0.05)
