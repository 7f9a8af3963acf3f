"""Uses a cluster through redis-py, and prints what it finds."""
import sys

from redis.cluster import RedisCluster

for replicas in (False, True):
    client = RedisCluster(host=sys.argv[1], port=int(sys.argv[2]), decode_responses=True, read_from_replicas=replicas)
    if not replicas:
        pipeline = client.pipeline()
        for n in range(100):
            pipeline.set(f"py:{n}", n)
        pipeline.execute()
        print(sum(map(int, client.mget_nonatomic([f"py:{n}" for n in range(100)]))))
        print(client.eval("return redis.call('incr', KEYS[1])", 1, "py:1"))
        print(len(list(client.scan_iter("py:*"))), len(client.get_primaries()), len(client.get_replicas()))
        client.wait(1, 30000, target_nodes=client.PRIMARIES)
    else:
        print({client.get("py:7") for _ in range(4)})
