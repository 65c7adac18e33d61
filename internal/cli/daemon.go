package cli

import (
	"cmp"
	"log/slog"
	"os"
	"strconv"
	"time"

	"example.org/ivy/internal/daemon"
	"example.org/ivy/internal/fault"
	"example.org/ivy/internal/home"
	"example.org/ivy/internal/home/config"
	"example.org/ivy/internal/units"
	"github.com/spf13/cobra"
)

const settingIdle = "daemon.idle"

func daemonSettings() []config.Setting {
	return []config.Setting{{
		Name: settingIdle, Default: "5m", Check: config.CheckWith(units.ParseDuration),
		Help: "how long the daemon stays with no command, peer, mount, folder or lent space",
	}}
}

func daemonCommand(a *app) *cobra.Command {
	return parent(&cobra.Command{
		Use: "daemon", Short: "Control the background process, which starts by itself",
		Example: "  ivy daemon status",
	}, daemonRunCommand(a), with(&cobra.Command{
		Use: "start", Short: "Start the daemon, unless it is running", Args: cobra.NoArgs,
		Example: "  ivy daemon start",
		RunE: func(*cobra.Command, []string) error { // to get here is to have started it
			if _, err := a.node(); !isEmptyHome(err) {
				return err
			}
			return nil
		},
	}, creates, anyConfig), with(&cobra.Command{
		Use: "stop", Short: "Stop the daemon, and wait until it is gone", Args: cobra.NoArgs,
		Example: "  ivy daemon stop",
		RunE: func(*cobra.Command, []string) error {
			return daemon.Stop(a.home.dir, cmp.Or(time.Duration(a.timeout), time.Minute))
		},
	}, inClient), daemonStatusCommand(a), daemonMetricsCommand(a))
}

func daemonRunCommand(a *app) *cobra.Command {
	var detached bool
	c := &cobra.Command{
		Use: "run", Short: "Be the daemon, in the foreground, as for a service manager", Args: cobra.NoArgs,
		Example: "  ivy daemon run",
		RunE: func(c *cobra.Command, _ []string) error {
			return daemon.Serve(c.Context(), daemon.Options{
				Home: a.home.dir, Foreground: !detached, Idle: a.home.config.Duration(settingIdle),
				Open: func(log *slog.Logger) (daemon.Service, error) {
					h := newHome(a.home.dir, log)
					if home.Exists(h.dir) {
						// Each command tries again, and tells its user what is wrong.
						if _, _, _, err := h.open(nil); err != nil {
							log.Error("cannot open the home", "error", err)
						}
					}
					return h, nil
				},
			})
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
			p, err := a.parts()
			if err != nil {
				return err
			}
			return p.metrics.Write(c.Context(), a.out)
		},
	}
}

func daemonStatusCommand(a *app) *cobra.Command {
	return with(&cobra.Command{
		Use: "status", Short: "Show whether the daemon runs, and its traffic", Args: cobra.NoArgs,
		Long:    "Show whether the daemon runs, and its traffic. It exits 3 if none does, and starts none.",
		Example: "  ivy daemon status --json",
		RunE: func(*cobra.Command, []string) error {
			if !a.home.inDaemon() {
				return fault.Missing.Errorf("the daemon is not running").WithHint("any command starts it, and so does `ivy daemon start`")
			}
			status := daemonJSON{Running: true, PID: os.Getpid()}
			if n, p := a.home.opened(); n != nil {
				status.Metrics = p.metrics.Address()
				status.BytesSent, status.BytesReceived = n.Net.Traffic()
				status.MessagesSent = n.Net.Messages()
			}
			if a.json {
				return emit(a, status)
			}
			return a.fields(field{"pid", strconv.Itoa(status.PID)}, field{"sent", a.size(status.BytesSent)}, field{"received", a.size(status.BytesReceived)})
		},
	}, anyConfig, passive)
}
