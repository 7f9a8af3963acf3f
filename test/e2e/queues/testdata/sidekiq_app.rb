# Required by sidekiq, this is a worker's code. Run by itself, it enqueues jobs.
require "sidekiq"

Redis.silence_deprecations = true
load ENV.fetch("SETTINGS")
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
