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

// build compiles the simulator with m applied, and starts it. The zero mutant changes nothing.
func build(m mutant) (_ *program, err error) {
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
	if err := p.writeOverlay(m); err != nil {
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

func (p *program) writeOverlay(m mutant) error {
	replace := map[string]string{searchPackage + "/main.go": "test/mutants/testdata/search.go"}
	if m.file != "" {
		text, err := m.source(".")
		if err != nil {
			return err
		}
		replace[m.file] = filepath.Join(p.dir, "mutated.go")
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
func (p *program) play(seed int) (broken string, err error) {
	defer time.AfterFunc(seedLimit, func() { _ = p.simulator.Process.Kill() }).Stop()
	fmt.Fprintln(p.seeds, seed)
	line, err := p.results.ReadString('\n')
	if err != nil {
		return "", fmt.Errorf("the simulator died on seed %d, or took over %s: %w", seed, seedLimit, err)
	}
	return strings.TrimSpace(line), nil
}

var (
	failedTranscript = regexp.MustCompile(`--- FAIL: TestTranscripts/(\S+)`)
	failedTest       = regexp.MustCompile(`--- FAIL: (\S+)`)
	panicLine        = regexp.MustCompile(`(?m)^panic: .*`)
)

// test names a transcript of a package that fails, or else another of its tests.
func (p *program) test(pkg string) (failed string, err error) {
	for _, which := range []string{"-run", "-skip"} {
		out, err := exec.Command("go", "test", "-overlay", p.overlay, "-vet=off", "-failfast", "-timeout=2m", which, "^TestTranscripts$", "./"+pkg).CombinedOutput()
		if err == nil {
			continue
		}
		if line := panicLine.Find(out); line != nil {
			return fmt.Sprintf("%s, in the tests of %s", line, pkg), nil
		}
		if match := failedTranscript.FindSubmatch(out); match != nil {
			return fmt.Sprintf("transcript %s/testdata/%s.txt", pkg, match[1]), nil
		}
		if match := failedTest.FindSubmatch(out); match != nil {
			return fmt.Sprintf("test %s of %s", match[1], pkg), nil
		}
		return "", fmt.Errorf("testing %s: %w\n%s", pkg, err, out)
	}
	return "", nil
}

// passes takes a result of play or test on the original, and keeps a failure for the report.
func (p *program) passes(failed string, err error) bool {
	if failed != "" {
		err = fmt.Errorf("the code fails without any mutant: %s", failed)
	}
	if err != nil && !slices.ContainsFunc(p.failures, func(seen error) bool { return seen.Error() == err.Error() }) {
		p.failures = append(p.failures, err)
	}
	return err == nil
}
