package metrics

import (
	"bytes"
	"log/slog"
	"net"
	"net/http"
	"strconv"
	"sync"
	"time"

	"example.org/ivy/internal/fault"
	"example.org/ivy/internal/home/config"
	"golang.org/x/net/netutil"
)

const (
	settingListen  = "metrics.listen"
	maxConnections = 16
	requestTimeout = 30 * time.Second
)

// Settings returns those that a [Server] reads.
func Settings() []config.Setting {
	return []config.Setting{{
		Name: settingListen, Check: checkAddress,
		Help: "HOST:PORT at which anyone who can connect may read /metrics (default: none)",
	}}
}

func checkAddress(s string) error {
	_, port, err := net.SplitHostPort(s)
	if err == nil {
		_, err = strconv.ParseUint(port, 10, 16)
	}
	if err != nil && s != "" {
		return fault.Usage.Errorf("%.80q is not HOST:PORT", s).WithHint("127.0.0.1:9464 serves this machine alone")
	}
	return nil
}

// Server answers scrapes at the address in the settings, if there is one.
type Server struct {
	Source
	scrape sync.Mutex // one at a time; Close waits for it

	mu            sync.Mutex // guards the fields below
	wanted, bound string
	http          *http.Server
}

// Start returns a server even if its port is taken: files matter more.
func Start(src Source) *Server {
	s := &Server{Source: src}
	if err := s.Apply(); err != nil {
		s.Home.Log().Error("no metrics", "error", err)
	}
	return s
}

// Apply listens where the settings now say.
func (s *Server) Apply() error {
	s.mu.Lock()
	defer s.mu.Unlock()
	address := s.Home.Setting(settingListen)
	if address == s.wanted && s.http != nil {
		return nil
	}
	if err := s.stop(); err != nil || address == "" {
		return err
	}
	l, err := net.Listen("tcp", address)
	if err != nil {
		return fault.Failure.Errorf("cannot serve metrics: %w", err).WithHint("give %s another address, or unset it", settingListen)
	}
	mux := http.NewServeMux()
	mux.HandleFunc("GET /metrics", s.answer)
	server := &http.Server{
		Handler: mux, ReadTimeout: requestTimeout, WriteTimeout: requestTimeout, MaxHeaderBytes: 16 << 10,
		ErrorLog: slog.NewLogLogger(s.Home.Log().Handler(), slog.LevelWarn),
	}
	s.wanted, s.bound, s.http = address, l.Addr().String(), server
	go func() { _ = server.Serve(netutil.LimitListener(l, maxConnections)) }() // it ends with Close
	return nil
}

func (s *Server) answer(w http.ResponseWriter, r *http.Request) {
	var text bytes.Buffer
	if err := s.measure(r, &text); err != nil {
		http.Error(w, err.Error(), http.StatusInternalServerError)
		return
	}
	w.Header().Set("Content-Type", "text/plain; version=0.0.4; charset=utf-8")
	_, _ = text.WriteTo(w) // the scraper notices
}

func (s *Server) measure(r *http.Request, text *bytes.Buffer) error {
	s.scrape.Lock()
	defer s.scrape.Unlock()
	if s.Address() == "" { // the home may be closed by now
		return http.ErrServerClosed
	}
	return s.Write(r.Context(), text)
}

// Address returns where s listens, or "".
func (s *Server) Address() string {
	s.mu.Lock()
	defer s.mu.Unlock()
	return s.bound
}

// Busy keeps the daemon for the next scrape.
func (s *Server) Busy() bool { return s.Address() != "" }

func (s *Server) stop() (err error) {
	if s.http != nil {
		err = s.http.Close()
	}
	s.wanted = ""
	s.bound = ""
	s.http = nil
	return err
}

// Close returns once no scrape reads the home.
func (s *Server) Close() error {
	s.mu.Lock()
	err := s.stop()
	s.mu.Unlock()
	s.scrape.Lock()
	defer s.scrape.Unlock()
	return err
}
