<?php
// Increments a counter through phpredis for ever. Arguments: group, password, sentinels.
[, $group, $password] = $argv;
$addrs = array_slice($argv, 3);
$auth = $password === '' ? null : $password;

function connect(string $addr, string $group, ?string $auth): Redis
{
    [$host, $port] = explode(':', $addr);
    $sentinel = version_compare(phpversion('redis'), '6', '<')
        ? new RedisSentinel($host, (int) $port, 1, null, 0, 1, ...array_filter([$auth]))
        : new RedisSentinel(['host' => $host, 'port' => (int) $port] + array_filter(['auth' => $auth]));
    [$host, $port] = $sentinel->getMasterAddrByName($group);
    $primary = new Redis();
    $primary->connect($host, (int) $port, 1);
    if ($auth !== null) {
        $primary->auth($auth);
    }
    return $primary;
}

for ($primary = null;; usleep(50000)) {
    try {
        $primary ??= connect($addrs[array_rand($addrs)], $group, $auth);
        $primary->incr('counter');
    } catch (RedisException $error) {
        echo $error->getMessage(), "\n";
        $primary = null;
    }
}
