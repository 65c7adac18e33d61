package gateway

import (
	"cmp"
	"crypto/tls"
	"errors"
	"fmt"
	"net"
	"net/url"
	"os"
	"path/filepath"
	"strconv"

	"example.org/ivy/internal/codec"
	"example.org/ivy/internal/disk"
	"example.org/ivy/internal/fault"
)

const (
	// savedFile holds the spec, for the daemon after this one.
	savedFile     = "gateway"
	defaultListen = "127.0.0.1:0"
	maxPEM        = 1 << 20
)

// Spec says where and how a gateway serves.
type Spec struct {
	// Listen is HOST:PORT. Port 0 picks a free one, which is then kept.
	Listen string
	// Cert and Key are the absolute paths of PEM files, or both empty.
	Cert, Key string
}

// saved is a [Spec] whose paths need not be text.
type saved struct {
	Listen    string
	Cert, Key []byte
}

// CheckAddress refuses what is not HOST:PORT.
func CheckAddress(address string) error {
	_, port, err := net.SplitHostPort(address)
	if err == nil {
		_, err = strconv.ParseUint(port, 10, 16)
	}
	if err != nil {
		return fault.Usage.Errorf("%.80q is not HOST:PORT", address).WithHint("127.0.0.1:8080 serves this machine alone")
	}
	return nil
}

// after fills in what s leaves to the spec before it.
func (s Spec) after(old Spec) Spec {
	if s == (Spec{}) {
		s = old
	}
	s.Listen = cmp.Or(s.Listen, old.Listen, defaultListen)
	return s
}

func (s Spec) host() string {
	host, _, _ := net.SplitHostPort(s.Listen) // it was checked
	return host
}

func (s Spec) port() string {
	_, port, _ := net.SplitHostPort(s.Listen) // it was checked
	return port
}

func (s Spec) onPort(port int) Spec {
	s.Listen = net.JoinHostPort(s.host(), strconv.Itoa(port))
	return s
}

func (s Spec) scheme() string {
	if s.Cert != "" {
		return "https"
	}
	return "http"
}

func (s Spec) url() string {
	u := url.URL{Scheme: s.scheme(), Host: net.JoinHostPort(cmp.Or(s.host(), "0.0.0.0"), s.port()), Path: "/"}
	return u.String()
}

// certificate returns nil for a spec without TLS.
func (s Spec) certificate() (*tls.Certificate, error) {
	if s.Cert == "" {
		return nil, nil
	}
	for _, path := range []string{s.Cert, s.Key} {
		info, err := os.Stat(path)
		if err != nil {
			return nil, fault.Usage.Errorf("cannot use the certificate: %w", err)
		}
		// A pipe would block the daemon, and be gone for the next one.
		if !info.Mode().IsRegular() || info.Size() > maxPEM {
			return nil, fault.Usage.Errorf("cannot use the certificate: %s is not a regular file of at most 1 MiB", path)
		}
	}
	cert, err := tls.LoadX509KeyPair(s.Cert, s.Key)
	if err != nil {
		return nil, fault.Usage.Errorf("cannot use the certificate in %s with the key in %s: %w", s.Cert, s.Key, err)
	}
	return &cert, nil
}

func load(dir string) (Spec, error) {
	path := filepath.Join(dir, savedFile)
	b, err := os.ReadFile(path)
	if errors.Is(err, os.ErrNotExist) {
		return Spec{}, nil
	}
	if err != nil {
		return Spec{}, err
	}
	s, err := codec.Decode[saved](b)
	if err != nil {
		return Spec{}, fmt.Errorf("cannot read %s: %w", path, err)
	}
	return Spec{s.Listen, string(s.Cert), string(s.Key)}, nil
}

func save(dir string, s Spec) error {
	return disk.Replace(filepath.Join(dir, savedFile), codec.Encode(saved{s.Listen, []byte(s.Cert), []byte(s.Key)}))
}

func forget(dir string) error {
	err := os.Remove(filepath.Join(dir, savedFile))
	if err != nil && !errors.Is(err, os.ErrNotExist) {
		return err
	}
	return disk.SyncDir(dir)
}
