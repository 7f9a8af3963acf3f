# Required by sidekiq, this is a worker's code. Run by itself, it enqueues jobs.
require "sidekiq"

sentinels = ENV.fetch("SENTINELS").split(",").map do |address|
  host, port = address.split(":")
  { host: host, port: port.to_i }
end
redis = { url: "redis://#{ENV.fetch("GROUP")}", sentinels: sentinels, role: :master }
Redis.silence_deprecations = true
Sidekiq.configure_server { |config| config.redis = redis }
Sidekiq.configure_client { |config| config.redis = redis }
Sidekiq.logger.level = Logger::WARN

class Trace
  include Sidekiq::Worker

  def perform(queue, job)
    File.write(File.join(ENV.fetch("TRACE_DIR"), queue), "#{job}\n", mode: "a")
  end
end

if $PROGRAM_NAME == __FILE__
  $stdout.sync = true
  $stdin.each_line do |line|
    queue, job = line.split
    Trace.set(queue: queue).perform_async(queue, job)
    puts "ok"
  rescue Redis::BaseError => e
    puts e.inspect.tr("\n", " ")
  end
end
