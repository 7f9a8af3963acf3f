package queues

import (
	"bufio"
	"errors"
	"fmt"
	"os"
	"path/filepath"
	"time"

	ft "github.com/picket-ha/picket/internal/fleettest"
)

func sidekiq(f trial) system {
	const threads = 2
	ruby := ft.NeedInterpreter(f.t, "ruby", "-e", "require 'sidekiq'")
	app := f.app("sidekiq_app.rb", f.printed("ruby", "redis = {")+ft.Snippet(f.t, guide, "ruby", "configure_server"))
	return system{
		enqueue: app.startProducer(ruby),
		startWorker: func(queue string) *worker {
			return app.startWorker(queue, ruby, ft.Need(f.t, "sidekiq"), "--require", app.path, "--queue", queue, "--concurrency", fmt.Sprint(threads))
		},
		inHand: threads,
	}
}

// rq takes the class of its workers: Worker forks for each job, and SimpleWorker does not.
func rq(class string) func(trial) system {
	return func(f trial) system {
		python := ft.NeedInterpreter(f.t, "python3", "-c", "import rq")
		app := f.app("rq_app.py", f.printed("python", "connection ="))
		return system{
			enqueue: app.startProducer(python),
			startWorker: func(queue string) *worker {
				w := app.startWorker(queue, python, app.path, class, queue)
				w.excuse = rqLostItsConnection
				return w
			},
			inHand: 1,
		}
	}
}

func celery(f trial) system {
	python := ft.NeedInterpreter(f.t, "python3", "-c", "import celery, redis")
	app := f.app("celery_app.py", f.printed("python", "Celery("))
	return system{
		enqueue: app.startProducer(python),
		startWorker: func(queue string) *worker {
			return app.startWorker(queue, python, app.path, "worker", "--queues", queue, "--hostname", queue, "--pool", "solo", "--without-mingle")
		},
		inHand: 1,
	}
}

func redisPy(f trial) system {
	python := ft.NeedInterpreter(f.t, "python3", "-c", "import redis")
	return system{enqueue: f.app("redis_app.py", f.printed("python", "client =")).startProducer(python)}
}

// debianModules is where Debian's packages are, which only its own build of Node.js looks in.
const debianModules = "/usr/share/nodejs"

func nodeRedis(f trial) system {
	node := ft.NeedInterpreter(f.t, "node", "-e", "require.resolve('"+debianModules+"/redis')")
	return system{enqueue: f.app("redis_app.js", f.printed("js", "createClient")).startProducer(node)}
}

// An app is a program in testdata, with the settings that it runs.
type app struct {
	trial
	path, settings string
}

func (f trial) app(name, settings string) app {
	path, err := filepath.Abs(filepath.Join("testdata", name))
	ft.Check(f.t, err)
	a := app{f, path, filepath.Join(f.dir, f.route()+"-settings-of-"+name)}
	ft.Check(f.t, os.WriteFile(a.settings, []byte(settings), 0o600))
	return a
}

// environment returns the command line that runs argv in this trial.
func (a app) environment(argv ...string) []string {
	return append([]string{
		ft.Need(a.t, "env"), "SETTINGS=" + a.settings, "TRACE_DIR=" + a.dir, "PYTHONDONTWRITEBYTECODE=1", "NODE_PATH=" + debianModules,
	}, argv...)
}

func (a app) startWorker(queue string, argv ...string) *worker {
	return &worker{Process: a.StartProgram("worker-"+queue, a.environment(argv...)...)}
}

// startProducer starts the application without arguments. It then reads "queue job"
// lines, and answers each with "ok" or an error.
func (a app) startProducer(interpreter string) func(queue string, job int) error {
	argv := a.environment(interpreter, a.path)
	producer := ft.Command(argv[0], argv[1:]...)
	producer.Stderr = a.t.Output()
	requests, err := producer.StdinPipe()
	ft.Check(a.t, err)
	output, err := producer.StdoutPipe()
	ft.Check(a.t, err)
	ft.Check(a.t, producer.Start())
	a.t.Cleanup(func() {
		_ = producer.Process.Kill()
		_ = producer.Wait()
	})
	answers := bufio.NewScanner(output)
	return func(queue string, job int) error {
		defer time.AfterFunc(ft.Patience, func() { _ = producer.Process.Kill() }).Stop()
		if fmt.Fprintln(requests, queue, job); !answers.Scan() {
			return errors.New("the producer has ended, or hung")
		}
		if answers.Text() != "ok" {
			return errors.New(answers.Text())
		}
		return nil
	}
}
