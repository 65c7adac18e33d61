package main

import (
	"crypto/ecdsa"
	"crypto/elliptic"
	"crypto/rand"
	"crypto/x509"
	"encoding/pem"
	"net"
	"os"
	"path/filepath"
	"strings"
	"testing"
	"time"

	"example.org/ivy/internal/testing/must"
)

// certificate returns the files of a self-signed one for 127.0.0.1.
func certificate(t *testing.T, lasts time.Duration) (certFile, keyFile string) {
	key := must.Get(ecdsa.GenerateKey(elliptic.P256(), rand.Reader))
	template := &x509.Certificate{NotBefore: time.Now().Add(-2 * time.Hour), NotAfter: time.Now().Add(lasts), IPAddresses: []net.IP{{127, 0, 0, 1}}}
	template.Subject.CommonName = "gateway"
	write := func(kind string, der []byte) string {
		file := filepath.Join(t.TempDir(), "pem")
		must.Succeed(t, os.WriteFile(file, pem.EncodeToMemory(&pem.Block{Type: kind, Bytes: der}), 0o600))
		return file
	}
	cert := must.Get(x509.CreateCertificate(rand.Reader, template, template, key.Public(), key))
	return write("CERTIFICATE", cert), write("PRIVATE KEY", must.Get(x509.MarshalPKCS8PrivateKey(key)))
}

func TestServeKeepsItsState(t *testing.T) {
	s := newSite(t)
	address := strings.TrimPrefix(s.url, "http://")
	s.says(address, "127.0.0.1:")
	s.wants(201, "PUT", "/a", "one")
	must.Equal(t, s.ivy("serve"), s.url+"/\n")

	taken := must.Get(net.Listen("tcp", "127.0.0.1:0"))
	defer taken.Close()
	cert, key := certificate(t, time.Hour)
	oldCert, oldKey := certificate(t, -time.Hour)
	s.says(s.exits(7, "serve", "--listen", taken.Addr().String()).stderr, "in use")
	s.says(s.exits(2, "serve", "--tls-cert", cert, "--tls-key", oldKey).stderr, "does not match")
	s.says(s.exits(2, "serve", "--tls-cert", oldCert, "--tls-key", oldKey).stderr, "expired")
	s.exits(2, "serve", "--tls-cert", cert)
	s.exits(2, "serve", "--listen", "8080")
	s.exits(2, "serve", "--off", "--listen", address)
	s.holds("/a", "one")

	s.ivy("daemon", "stop")
	squatter := must.Get(net.Listen("tcp", address))
	s.says(s.exits(0, "status").stderr, "the gateway is down")
	s.ok(squatter.Close())
	must.Eventually(t, "the gateway is back", func() bool { return strings.Contains(s.ivy("status"), s.url) })
	s.holds("/a", "one")

	secure := "https://" + address + "/"
	must.Equal(t, s.ivy("serve", "--tls-cert", cert, "--tls-key", key), secure+"\n")
	s.ivy("daemon", "stop")
	s.says(s.ivy("status", "--json"), `"gateway":{"url":"`+secure+`"}`)
	s.wants(400, "GET", "/a", "")
	must.Equal(t, s.curl("--cacert", cert, secure+"a"), "one")

	s.ivy("serve", "--off")
	for range 2 {
		if _, err := s.send("GET", "/a", ""); err == nil || strings.Contains(s.ivy("status"), "gateway") {
			t.Fatal("the gateway still serves")
		}
		s.ivy("daemon", "stop")
		s.ivy("daemon", "start")
	}
}
