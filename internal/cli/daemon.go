package cli

import (
	"cmp"
	"os"
	"strconv"
	"time"

	"example.org/ivy/internal/daemon"
	"example.org/ivy/internal/fault"
	"github.com/spf13/cobra"
)

func daemonCommand(a *app) *cobra.Command {
	return parent(&cobra.Command{
		Use: "daemon", Short: "Control the background process, which starts by itself",
		Example: "  ivy daemon status",
	}, daemonRunCommand(a), with(&cobra.Command{
		Use: "start", Short: "Start the daemon, unless it is running", Args: cobra.NoArgs,
		Example: "  ivy daemon start",
		RunE: func(*cobra.Command, []string) error { // to get here is to have started it
			if _, err := a.home(); !isEmptyHome(err) {
				return err
			}
			return nil
		},
	}, creates, anyConfig), with(&cobra.Command{
		Use: "stop", Short: "Stop the daemon, and wait until it is gone", Args: cobra.NoArgs,
		Example: "  ivy daemon stop",
		RunE: func(*cobra.Command, []string) error {
			return daemon.Stop(a.server.Dir(), cmp.Or(a.wait(), time.Minute))
		},
	}, inClient), daemonStatusCommand(a), daemonMetricsCommand(a))
}

func daemonRunCommand(a *app) *cobra.Command {
	var detached bool
	c := &cobra.Command{
		Use: "run", Short: "Be the daemon, in the foreground, as for a service manager", Args: cobra.NoArgs,
		Example: "  ivy daemon run",
		RunE: func(c *cobra.Command, _ []string) error {
			return a.server.Serve(c.Context(), !detached)
		},
	}
	c.Flags().BoolVar(&detached, "detached", false, "log only to the home, and exit when idle")
	c.Flags().Lookup("detached").Hidden = true
	return with(c, inClient)
}

type daemonJSON struct {
	Running       bool  `json:"running"`
	PID           int   `json:"pid"`
	BytesSent     int64 `json:"bytes_sent"`
	BytesReceived int64 `json:"bytes_received"`
	MessagesSent  int64 `json:"messages_sent"`
	// Metrics is the address at which they are served.
	Metrics string `json:"metrics,omitempty"`
}

func daemonMetricsCommand(a *app) *cobra.Command {
	return &cobra.Command{
		Use: "metrics", Short: "Print measurements for Prometheus", Args: cobra.NoArgs,
		Long:    "Print measurements in the text format of Prometheus. The setting metrics.listen serves the same over HTTP.",
		Example: "  ivy daemon metrics | grep ^ivy_conflicts",
		RunE: func(c *cobra.Command, _ []string) error {
			if a.json {
				return fault.Usage.Errorf("metrics have only the format of Prometheus").WithHint("`ivy status --json` has the same facts")
			}
			p, err := a.server.Open()
			if err != nil {
				return err
			}
			return p.Metrics.Write(c.Context(), a.out)
		},
	}
}

func daemonStatusCommand(a *app) *cobra.Command {
	return with(&cobra.Command{
		Use: "status", Short: "Show whether the daemon runs, and its traffic", Args: cobra.NoArgs,
		Long:    "Show whether the daemon runs, and its traffic. It exits 3 if none does, and starts none.",
		Example: "  ivy daemon status --json",
		RunE: func(*cobra.Command, []string) error {
			if !a.server.InDaemon() {
				return fault.Missing.Errorf("the daemon is not running").WithHint("any command starts it, and so does `ivy daemon start`")
			}
			status := daemonJSON{Running: true, PID: os.Getpid()}
			if p := a.server.Opened(); p != nil {
				traffic := p.Home.Traffic()
				status.Metrics = p.Metrics.Address()
				status.BytesSent, status.BytesReceived = traffic.BytesSent, traffic.BytesReceived
				status.MessagesSent = traffic.MessagesSent
			}
			if a.json {
				return emit(a, status)
			}
			return a.fields(field{"pid", strconv.Itoa(status.PID)}, field{"sent", a.size(status.BytesSent)}, field{"received", a.size(status.BytesReceived)})
		},
	}, anyConfig, passive)
}
