//go:build linux

// Command bench measures Ivy beside its peers, on real binaries from PATH. A figure
// is kept only if the result was checked. Every trial runs in network, mount and
// PID namespaces of its own, so it reaches no other machine and leaves nothing running.
//
// Run it as root from the top of the repository. See docs/performance.md.
package main

import (
	"context"
	"errors"
	"flag"
	"fmt"
	"os"
	"os/signal"
	"strings"
	"syscall"
	"time"
)

const (
	publishedResults = "docs/performance.json"
	publishedPage    = "docs/performance.md"
	publishedChart   = "docs/performance.svg"
)

type options struct {
	count         int
	scale         float64
	slow, timeout time.Duration
	tools         []string
	dir, out      string
}

func main() {
	if spec := os.Getenv(trialVariable); spec != "" {
		runTrial(spec)
	} else if err := run(); err != nil {
		fmt.Fprintln(os.Stderr, "bench:", err)
		os.Exit(1)
	}
}

func run() error {
	var o options
	flag.IntVar(&o.count, "count", 3, "trials of each side")
	flag.Float64Var(&o.scale, "scale", 1, "shrink the inputs by this factor, to try the benchmark itself")
	flag.DurationVar(&o.slow, "slow", 15*time.Second, "do not repeat a peer whose trial takes longer, with its setup")
	flag.DurationVar(&o.timeout, "timeout", 40*time.Minute, "give up on a trial after this long")
	flag.StringVar(&o.dir, "dir", os.TempDir(), "work in this directory, which should be on a disk")
	flag.StringVar(&o.out, "out", "", "merge results into this JSON `file`, and leave the docs alone")
	tools := flag.String("tools", "", "run only these, such as ivy,git")
	list := flag.Bool("list", false, "list the rows")
	render := flag.Bool("render", false, "measure nothing, and write the tables and the chart again")
	flag.Parse()
	o.tools = words(*tools)
	chosen, err := choose(words(strings.Join(flag.Args(), ",")))
	switch {
	case err != nil:
		return err
	case o.count < 1 || !(o.scale > 0 && o.scale <= 1):
		return errors.New("-count must be at least 1, and -scale above 0 and at most 1")
	case *list:
		for _, r := range chosen {
			fmt.Printf("%-10s %s\n", r.name, r.about)
		}
		return nil
	case o.out == "" && o.scale == 1 && len(o.tools) == 0:
		o.out = publishedResults
	}
	saved, err := load(o.out)
	if err != nil {
		return err
	}
	if *render {
		return saved.publish()
	}
	ctx, stop := signal.NotifyContext(context.Background(), os.Interrupt, syscall.SIGTERM, syscall.SIGHUP)
	defer stop()
	return measure(ctx, o, chosen)
}

func words(list string) []string { return strings.Fields(strings.ReplaceAll(list, ",", " ")) }

func measure(ctx context.Context, o options, chosen []row) error {
	if os.Geteuid() != 0 {
		return errors.New("namespaces need root")
	}
	if _, err := os.Stat(andrewScript); err != nil {
		return errors.New("run it from the top of the repository")
	}
	if name := missing("ivy", "go", "ip"); name != "" {
		return fmt.Errorf("%s is not on PATH", name)
	}
	r, err := newRunner(o)
	if err != nil {
		return err
	}
	defer os.RemoveAll(r.work)
	fresh := results{}
	for _, row := range chosen {
		result := r.row(ctx, row)
		if ctx.Err() != nil {
			return errors.New("interrupted; the finished rows stand")
		}
		saved, err := load(o.out) // another run may have added a row meanwhile
		if err != nil {
			return err
		}
		fresh[row.name], saved[row.name] = result, result
		if err := saved.save(o.out); err != nil {
			return err
		}
		if o.out == publishedResults {
			if err := saved.publish(); err != nil {
				return err
			}
		}
	}
	fmt.Print(fresh.tables(chosen))
	if r.failures > 0 {
		return fmt.Errorf("%d trials failed", r.failures)
	}
	return nil
}
