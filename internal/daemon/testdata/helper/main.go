// Command helper is a small program built as ivy is, for the daemon's tests.
package main

import (
	"context"
	"errors"
	"fmt"
	"io"
	"log/slog"
	"os"
	"path/filepath"
	"slices"
	"strconv"
	"strings"
	"sync/atomic"
	"time"

	"example.org/ivy/internal/daemon"
	"example.org/ivy/internal/daemon/client"
	_ "example.org/ivy/internal/daemon/early"
	"example.org/ivy/internal/fault"
	"github.com/mattn/go-isatty"
)

var build = "old" // set by the linker

func main() {
	code, err := run(os.Args[1:])
	if err != nil {
		fmt.Fprintf(os.Stderr, "ivy: %v\nhint: %s\n", err, fault.HintOf(err))
		code = int(fault.KindOf(err))
	}
	os.Exit(code)
}

func run(args []string) (int, error) {
	home, err := client.Home(os.Getenv)
	if err != nil {
		return 0, err
	}
	switch strings.Join(args, " ") {
	case "daemon run", "daemon run --detached":
		idle, _ := time.ParseDuration(os.Getenv("HELPER_IDLE"))
		return 0, daemon.Serve(context.Background(), daemon.Options{
			Home: home, Foreground: len(args) == 2, Idle: idle,
			Open: func(*slog.Logger) (daemon.Service, error) { return open(home) },
		})
	case "daemon stop":
		return 0, daemon.Stop(home, time.Minute)
	}
	code, err := daemon.Forward(home, args)
	if errors.Is(err, client.ErrRunHere) {
		return (&service{home: home}).Run(context.Background(), daemon.LocalCall(args[1:])), nil
	}
	return code, err
}

// service notes what happens to it in the file events.
type service struct {
	home       string
	sick, busy atomic.Bool
}

func open(home string) (daemon.Service, error) {
	switch how, _ := os.ReadFile(filepath.Join(home, "broken")); string(how) {
	case "error":
		return nil, fault.Denied.Errorf("the key is locked").WithHint("unlock it")
	case "crash":
		panic("cannot open")
	}
	s := &service{home: home}
	s.note("open")
	return s, nil
}

func (s *service) note(event string) {
	if f, err := os.OpenFile(filepath.Join(s.home, "events"), os.O_WRONLY|os.O_APPEND|os.O_CREATE, 0o600); err == nil {
		fmt.Fprintln(f, event)
		f.Close()
	}
}

func (s *service) Busy() bool    { return s.busy.Load() }
func (s *service) Healthy() bool { return !s.sick.Load() }
func (s *service) Close() error  { s.note("close"); return nil }

func (s *service) Run(ctx context.Context, c *daemon.Call) int {
	var err error
	code, args := 0, c.Args[1:]
	switch c.Args[0] {
	case "pid":
		fmt.Fprintln(c.Stdout, os.Getpid())
	case "build":
		fmt.Fprintln(c.Stdout, build)
	case "check":
		fmt.Fprintf(c.Stdout, "%q\n", c.Args)
	case "where":
		fmt.Fprintf(c.Stdout, "%s %04o %s\n", c.Abs(args[0]), c.Umask, c.Getenv("COLOUR"))
	case "exit":
		fmt.Fprintln(c.Stderr, "leaving")
		code, _ = strconv.Atoi(args[0])
	case "note":
		s.note(args[0])
	case "here":
		s.note("here")
		code = daemon.RunHere
	case "sick":
		s.sick.Store(true)
	case "busy":
		s.busy.Store(args[0] == "yes")
	case "panic":
		panic("secret detail")
	case "tty":
		fmt.Fprintln(c.Stdout, isatty.IsTerminal(c.Fd(0)), isatty.IsTerminal(c.Fd(1)))
	case "copy":
		s.note("copying")
		_, err = io.Copy(c.Stdout, c.Stdin)
		s.note(fmt.Sprint("copied alive=", c.Alive()))
	case "cat":
		var f *os.File
		f, err = c.Open(args[0])
		if err == nil {
			s.note("opened")
			_, err = io.Copy(c.Stdout, f)
			f.Close()
		}
		s.note("cat ended")
	case "save":
		var f *os.File
		f, err = c.OpenFile(args[0], os.O_WRONLY|os.O_CREATE, 0o666)
		if err == nil {
			fmt.Fprintln(f, "saved")
			f.Close()
		}
	case "yes":
		for block := slices.Repeat([]byte("y\n"), 1<<19); err == nil; {
			_, err = c.Stdout.Write(block)
		}
		s.note(err.Error())
		s.note("yes ended")
		return 0
	case "watch":
		c.Endless()
		s.note("watching")
		<-ctx.Done()
	case "exec":
		code, err = c.Exec(ctx, args, []string{"EXTRA=given"})
		s.note("exec ended")
	}
	if err != nil {
		fmt.Fprintln(c.Stderr, err)
		return max(code, 7)
	}
	return code
}
