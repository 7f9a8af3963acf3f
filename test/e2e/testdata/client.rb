# Increments a counter through the Ruby client for ever. Arguments: group, password, sentinels.
require "redis"

group, password, *addrs = ARGV
password = nil if password.empty?
sentinels = addrs.map { |addr| addr.split(":") }.map { |host, port| { host: host, port: port.to_i, password: password } }
primary = Redis.new(url: "redis://#{group}", sentinels: sentinels, role: :master, password: password, timeout: 1)
loop do
  begin
    primary.incr("counter")
  rescue Redis::BaseError => e
    warn e.inspect
  end
  sleep 0.05
end
