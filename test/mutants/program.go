package main

import (
	"bufio"
	"encoding/json"
	"errors"
	"fmt"
	"io"
	"os"
	"os/exec"
	"path/filepath"
	"regexp"
	"slices"
	"strings"
	"time"
)

const (
	// searchPackage exists only in the overlay.
	searchPackage = "sentinel/internal/sim/search"
	// seedLimit ends a mutant that loops. A seed takes milliseconds.
	seedLimit = time.Minute
)

// program is one version of the code, with its simulator running.
type program struct {
	dir, overlay string
	simulator    *exec.Cmd
	seeds        io.Writer
	results      *bufio.Reader
	// failures are those that passes has seen.
	failures []error
}

// build compiles the simulator with changes, each to another file, and starts it.
func build(changes ...mutant) (_ *program, err error) {
	dir, err := os.MkdirTemp("", "picket-mutant")
	if err != nil {
		return nil, err
	}
	p := &program{dir: dir, overlay: filepath.Join(dir, "overlay.json")}
	defer func() {
		if err != nil {
			p.Close()
		}
	}()
	if err := p.writeOverlay(changes); err != nil {
		return nil, err
	}
	binary := filepath.Join(dir, "search")
	if out, err := exec.Command("go", "build", "-overlay", p.overlay, "-buildvcs=false", "-ldflags=-s", "-o", binary, "./"+searchPackage).CombinedOutput(); err != nil {
		return nil, fmt.Errorf("building the simulator: %w\n%s", err, out)
	}
	simulator := exec.Command(binary)
	simulator.Stderr = os.Stderr
	seeds, inErr := simulator.StdinPipe()
	results, outErr := simulator.StdoutPipe()
	if err := errors.Join(inErr, outErr); err != nil {
		return nil, err
	}
	if err := simulator.Start(); err != nil {
		return nil, err
	}
	p.simulator, p.seeds, p.results = simulator, seeds, bufio.NewReader(results)
	return p, nil
}

func (p *program) writeOverlay(changes []mutant) error {
	replace := map[string]string{searchPackage + "/main.go": "test/mutants/testdata/search.go"}
	for i, m := range changes {
		text, err := m.source(".")
		if err != nil {
			return err
		}
		replace[m.file] = filepath.Join(p.dir, fmt.Sprint(i, ".go"))
		if err := os.WriteFile(replace[m.file], []byte(text), 0o600); err != nil {
			return err
		}
	}
	data, _ := json.Marshal(map[string]any{"Replace": replace}) // it holds only strings
	return os.WriteFile(p.overlay, data, 0o600)
}

func (p *program) Close() {
	if p.simulator != nil {
		_ = p.simulator.Process.Kill()
		_ = p.simulator.Wait()
	}
	_ = os.RemoveAll(p.dir)
}

// play returns the promise that a seed breaks, if any.
func (p *program) play(seed int) (catch, error) {
	defer time.AfterFunc(seedLimit, func() { _ = p.simulator.Process.Kill() }).Stop()
	fmt.Fprintln(p.seeds, seed)
	line, err := p.results.ReadString('\n')
	if err != nil {
		return catch{}, fmt.Errorf("the simulator died on seed %d, or took over %s: %w", seed, seedLimit, err)
	}
	switch broken := strings.TrimSpace(line); {
	case broken == "":
		return catch{}, nil
	case panicLine.MatchString(broken):
		return catch{aPanic, broken}, nil
	default:
		return catch{aSeed, broken}, nil
	}
}

var (
	failedTranscript = regexp.MustCompile(`--- FAIL: TestTranscripts/(\S+)`)
	failedTest       = regexp.MustCompile(`--- FAIL: (\S+)`)
	panicLine        = regexp.MustCompile(`(?m)^panic: .*`)
)

// test names a transcript of a package that fails, or else another of its tests.
func (p *program) test(pkg string) (catch, error) {
	for _, which := range []string{"-run", "-skip"} {
		out, err := exec.Command("go", "test", "-overlay", p.overlay, "-vet=off", "-failfast", "-timeout=2m", which, "^TestTranscripts$", "./"+pkg).CombinedOutput()
		if err == nil {
			continue
		}
		if line := panicLine.Find(out); line != nil {
			return catch{aPanic, fmt.Sprintf("%s, in the tests of %s", line, pkg)}, nil
		}
		if match := failedTranscript.FindSubmatch(out); match != nil {
			return catch{aTest, fmt.Sprintf("transcript %s/testdata/%s.txt", pkg, match[1])}, nil
		}
		if match := failedTest.FindSubmatch(out); match != nil {
			return catch{aTest, fmt.Sprintf("test %s of %s", match[1], pkg)}, nil
		}
		return catch{}, fmt.Errorf("testing %s: %w\n%s", pkg, err, out)
	}
	return catch{}, nil
}

// passes takes a result of play or test on the original, and keeps a failure for the report.
func (p *program) passes(c catch, err error) bool {
	if c.by != nothing {
		err = fmt.Errorf("the code fails without any mutant: %s", c.detail)
	}
	if err != nil && !slices.ContainsFunc(p.failures, func(seen error) bool { return seen.Error() == err.Error() }) {
		p.failures = append(p.failures, err)
	}
	return err == nil
}
