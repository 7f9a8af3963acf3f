package queues

import (
	"bufio"
	"errors"
	"fmt"
	"path/filepath"
	"strings"
	"testing"

	ft "github.com/picket-ha/picket/internal/fleettest"
)

func TestSidekiq(t *testing.T) {
	t.Parallel()
	ruby := ft.NeedInterpreter(t, "ruby", "-e", "require 'sidekiq'")
	sidekiq := ft.Need(t, "sidekiq")
	survivesFailover(t, func(f trial) system {
		const threads = 2
		app := f.app("sidekiq_app.rb")
		return system{
			enqueue: f.startProducer(ruby, app),
			startWorker: func(queue string) {
				f.startWorker(queue, ruby, sidekiq, "--require", app, "--queue", queue, "--concurrency", fmt.Sprint(threads))
			},
			inHand: threads,
		}
	})
}

func TestRQ(t *testing.T) {
	t.Parallel()
	python := ft.NeedInterpreter(t, "python3", "-c", "import rq")
	survivesFailover(t, func(f trial) system {
		app := f.app("rq_app.py")
		return system{
			enqueue:     f.startProducer(python, app),
			startWorker: func(queue string) { f.startWorker(queue, python, app, queue) },
			inHand:      1,
		}
	})
}

func TestCelery(t *testing.T) {
	t.Parallel()
	python := ft.NeedInterpreter(t, "python3", "-c", "import celery, redis")
	survivesFailover(t, func(f trial) system {
		app := f.app("celery_app.py")
		return system{
			enqueue: f.startProducer(python, app),
			startWorker: func(queue string) {
				f.startWorker(queue, python, app, "worker", "--queues", queue, "--hostname", queue, "--pool", "solo", "--without-mingle")
			},
			inHand: 1,
		}
	})
}

func (f trial) app(name string) string {
	path, err := filepath.Abs(filepath.Join("testdata", name))
	ft.Check(f.t, err)
	return path
}

// environment returns the arguments of env(1) that run an application in this trial.
func (f trial) environment(argv []string) []string {
	return append([]string{
		"SENTINELS=" + strings.Join(ft.Addrs(f.Sentinels...), ","), "GROUP=" + ft.Group, "TRACE_DIR=" + f.dir,
		"PYTHONDONTWRITEBYTECODE=1",
	}, argv...)
}

func (f trial) startWorker(queue string, argv ...string) {
	f.StartProgram("worker-"+queue, append([]string{ft.Need(f.t, "env")}, f.environment(argv)...)...)
}

// startProducer starts an application that reads "queue job" lines, and answers
// each with "ok" or an error.
func (f trial) startProducer(argv ...string) func(queue string, job int) error {
	producer := ft.Command(ft.Need(f.t, "env"), f.environment(argv)...)
	producer.Stderr = f.t.Output()
	requests, err := producer.StdinPipe()
	ft.Check(f.t, err)
	output, err := producer.StdoutPipe()
	ft.Check(f.t, err)
	ft.Check(f.t, producer.Start())
	f.t.Cleanup(func() {
		_ = producer.Process.Kill()
		_ = producer.Wait()
	})
	answers := bufio.NewScanner(output)
	return func(queue string, job int) error {
		if fmt.Fprintln(requests, queue, job); !answers.Scan() {
			f.t.Fatal("the producer has ended")
		}
		if answers.Text() != "ok" {
			return errors.New(answers.Text())
		}
		return nil
	}
}
