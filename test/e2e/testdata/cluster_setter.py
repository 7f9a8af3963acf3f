"""Sets each key that it reads to 1 through redis-py's RedisCluster, and prints "ok" or the error. Arguments: nodes."""
import logging
import sys

from redis.cluster import ClusterNode, RedisCluster

logging.disable()


def connect():
    addrs = (addr.split(":") for addr in sys.argv[1:])
    return RedisCluster(startup_nodes=[ClusterNode(host, int(port)) for host, port in addrs])


cluster = None
for line in sys.stdin:
    try:
        cluster = cluster or connect()
        cluster.set(line.strip(), 1)
        print("ok", flush=True)
    except Exception as error:  # the cluster client's errors have no common base
        print(repr(error), flush=True)
        # redis-py 4.3 cannot read the slots again once the primary of slot 0 has died, on any cluster.
        if "cannot pickle" in str(error):
            cluster = None
