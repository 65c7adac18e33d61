package backend

import (
	"bytes"
	"context"
	"crypto/tls"
	"crypto/x509"
	"errors"
	"io"
	"net"
	"net/http"
	"time"

	"example.org/ivy/internal/fault"
)

// maxAnswer bounds every body but a file's. A page of 1,000 of the longest keys is 4 MiB.
const maxAnswer = 16 << 20

// s3Call is one call of a bucket, as its HTTP requests see it through their context.
type s3Call struct {
	dog *watchdog
	// receive takes each successful response, body and all. An error with a kind is final, and
	// any other has the request repeated.
	receive func(*http.Response) error
}

type s3CallKey struct{}

// s3Transport lies below minio-go. It watches for silence, and takes in each body before it
// returns, so that minio-go repeats a request whose answer is cut, and reads nothing endless.
type s3Transport struct{ *http.Transport }

func newS3Transport(authorities string) s3Transport {
	config := &tls.Config{MinVersion: tls.VersionTLS12}
	if authorities != "" {
		config.RootCAs = x509.NewCertPool()
		config.RootCAs.AppendCertsFromPEM([]byte(authorities))
	}
	return s3Transport{&http.Transport{
		Proxy:               http.ProxyFromEnvironment,
		DialContext:         (&net.Dialer{Timeout: 5 * time.Minute}).DialContext,
		TLSHandshakeTimeout: 5 * time.Minute,
		TLSClientConfig:     config,
		DisableCompression:  true,
		MaxIdleConnsPerHost: 32,
		IdleConnTimeout:     90 * time.Second,
	}}
}

func (t s3Transport) RoundTrip(request *http.Request) (*http.Response, error) {
	call, ok := request.Context().Value(s3CallKey{}).(*s3Call)
	if !ok {
		return nil, errors.ErrUnsupported
	}
	call.dog.heard()
	defer call.dog.pause()
	if request.Body != nil {
		// After an early answer, net/http may go on reading a body that is being sent again.
		sent := &progress{size: request.ContentLength, source: request.Body, dog: call.dog}
		body := &loan{source: sent}
		defer body.Close()
		request = request.Clone(request.Context())
		request.Body = body
	}
	response, err := t.Transport.RoundTrip(request)
	if err == nil {
		err = call.take(response)
	}
	if err == nil {
		return response, nil
	}
	if isFinal(err) {
		call.dog.cancel(err)
	}
	return nil, err
}

// isFinal reports whether trying again at once is of no use.
func isFinal(err error) bool {
	_, judged := errors.AsType[*fault.Error](err)
	_, distrusted := errors.AsType[*tls.CertificateVerificationError](err)
	op, failed := errors.AsType[*net.OpError](err)
	return judged || distrusted || (failed && op.Op == "dial")
}

func (c *s3Call) take(response *http.Response) error {
	c.dog.heard()
	defer response.Body.Close()
	response.Body = io.NopCloser(&progress{source: response.Body, dog: c.dog})
	if response.StatusCode < http.StatusMultipleChoices {
		return c.receive(response)
	}
	body, err := buffer(response)
	// minio-go would take the 404 of any web server to mean that a file is gone.
	if err == nil && response.StatusCode == http.StatusNotFound && !bytes.Contains(body, []byte("<Code>")) {
		return errNotS3
	}
	return err
}

var errNotS3 = fault.Unreachable.Errorf("the server does not answer as S3 does").
	WithHint("check AWS_ENDPOINT_URL, and any proxy or login page on the way")

// buffer reads the body of a response, and leaves it there to be read again.
func buffer(response *http.Response) ([]byte, error) {
	body, err := io.ReadAll(io.LimitReader(response.Body, maxAnswer+1))
	if len(body) > maxAnswer {
		return nil, fault.Failure.Errorf("the server's answer is longer than %d MiB", maxAnswer>>20)
	}
	response.Body = io.NopCloser(bytes.NewReader(body))
	return body, err
}

// progress tells a watchdog of the bytes that pass.
type progress struct {
	source io.Reader
	dog    *watchdog
	// size is that of an upload, which the server needs time to store once it has all of it.
	size, passed int64
}

func (p *progress) Read(b []byte) (int, error) {
	n, err := p.source.Read(b)
	p.passed += int64(n)
	if p.passed >= p.size {
		p.dog.allow(int(p.size))
	} else {
		p.dog.heard()
	}
	return n, err
}

func withCall(ctx context.Context, call *s3Call) context.Context {
	return context.WithValue(ctx, s3CallKey{}, call)
}
