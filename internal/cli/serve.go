package cli

import (
	"example.org/ivy/internal/fault"
	"example.org/ivy/internal/front/gateway"
	"github.com/spf13/cobra"
)

type gatewayJSON struct {
	URL string `json:"url"`
}

func serveCommand(a *app) *cobra.Command {
	var spec gateway.Spec
	var off bool
	c := &cobra.Command{
		Use: "serve", Short: "Answer HTTP and WebDAV for the holders of links", Args: cobra.NoArgs,
		Long: `Have the daemon answer HTTP and WebDAV, and print the URL. Each request carries a
link, as "Authorization: Bearer LINK" or as the password of Basic, and sees that
link's root. Every later daemon serves at the same address, until --off.

With no flag, a gateway that is on stays as it is, and reads its certificate again.`,
		Example: `  ivy serve    # on loopback
  ivy serve --listen :8443 --tls-cert cert.pem --tls-key key.pem
  ivy serve --off`,
		RunE: func(c *cobra.Command, _ []string) error {
			if err := checkServeFlags(c, spec, off); err != nil {
				return err
			}
			if off {
				return a.stopServing()
			}
			return a.serveHTTP(spec)
		},
	}
	c.Flags().StringVar(&spec.Listen, "listen", "", "listen at `HOST:PORT` (default: as before, or a free port on loopback)")
	c.Flags().StringVar(&spec.Cert, "tls-cert", "", "serve HTTPS with the PEM certificates in `FILE`")
	c.Flags().StringVar(&spec.Key, "tls-key", "", "the `FILE` with the certificate's private key")
	c.Flags().BoolVar(&off, "off", false, "stop serving")
	return c
}

func checkServeFlags(c *cobra.Command, spec gateway.Spec, off bool) error {
	given := c.Flags().Changed
	wantsTLS := given("tls-cert") || given("tls-key")
	switch {
	case off && (wantsTLS || given("listen")):
		return fault.Usage.Errorf("--off cannot go with --listen, --tls-cert or --tls-key")
	case wantsTLS && (spec.Cert == "" || spec.Key == ""):
		return fault.Usage.Errorf("TLS needs a file for both --tls-cert and --tls-key")
	case given("listen"):
		return gateway.CheckAddress(spec.Listen)
	}
	return nil
}

func (a *app) serveHTTP(spec gateway.Spec) error {
	p, err := a.server.Open()
	if err != nil {
		return err
	}
	for _, path := range []*string{&spec.Cert, &spec.Key} {
		if *path == "" {
			continue
		}
		if err := a.call.CheckPath(*path); err != nil {
			return err
		}
		*path = a.call.Abs(*path)
	}
	status, err := p.Gateway.Serve(spec)
	if err != nil {
		return err
	}
	if status.Exposed {
		a.warnf("%s", exposedGateway)
		a.hint("add --tls-cert and --tls-key, or listen on 127.0.0.1 behind a proxy that has TLS")
	}
	if a.json {
		return emit(a, gatewayJSON{status.URL})
	}
	a.line(status.URL)
	return nil
}

const exposedGateway = "the gateway listens beyond loopback without TLS, so links and files cross the network in the clear"

func (a *app) stopServing() error {
	p, err := a.server.Open()
	if isEmptyHome(err) {
		return nil
	}
	if err != nil {
		return err
	}
	return p.Gateway.Off()
}

// gatewayStatus returns nil for a gateway that does not serve.
func (a *app) gatewayStatus() (j *gatewayJSON, warnings []string) {
	p := a.server.Opened()
	if p == nil {
		return nil, nil
	}
	status := p.Gateway.Status()
	if status.URL != "" {
		j = &gatewayJSON{status.URL}
	}
	if status.Exposed {
		warnings = append(warnings, exposedGateway)
	}
	if status.Problem != nil {
		warnings = append(warnings, "the gateway is down: "+status.Problem.Error())
	}
	return j, warnings
}

func (a *app) addGatewayStatus(j *statusJSON) {
	served, warnings := a.gatewayStatus()
	j.Gateway = served
	j.Warnings = append(j.Warnings, warnings...)
}
