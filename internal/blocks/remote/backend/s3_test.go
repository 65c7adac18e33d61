package backend

import (
	"context"
	"encoding/pem"
	"fmt"
	"io"
	"net/http"
	"net/http/httptest"
	"os"
	"strings"
	"sync/atomic"
	"testing"

	"example.org/ivy/internal/fault"
	"example.org/ivy/internal/testing/must"
	"example.org/ivy/internal/testing/servers"
)

type s3Case struct {
	*servers.Proxy
	server *servers.S3Server
	url    string
	b      Backend
}

func TestS3BehindAProxy(t *testing.T) {
	server := servers.S3(t)
	for name, check := range map[string]func(*testing.T, s3Case){
		"requests": countsRequests, "retries": retries, "pages": pages, "region": learnsRegion,
		"fallbacks": fallsBack, "refusals": explainsRefusals, "answers": catchesWrongAnswers,
		"checksum": hasUploadsChecked, "silence": timesSilence, "authority": trustsAuthority,
	} {
		t.Run(name, func(t *testing.T) {
			c := s3Case{Proxy: servers.NewProxy(t, server), server: server, url: server.URL + "/" + name}
			c.b = created(t, c.url, c.Env...)
			must.Equal(t, c.Take(), servers.Requests{Put: 1})
			check(t, c)
		})
	}
}

func countsRequests(t *testing.T, c s3Case) {
	data := random(20 << 20)
	must.Succeed(t, c.b.Put(t.Context(), "d/2400", data))
	holds(t, c.b, "d/2400", 5, data[5:50])
	must.Equal(t, listed(t, c.b, "d"), "d/2400:20971520")
	var names []Name
	for i := range 2500 {
		names = append(names, Name(fmt.Sprint("d/", i)))
	}
	must.Succeed(t, c.b.Remove(t.Context(), names...))
	must.Equal(t, c.Take(), servers.Requests{Put: 1, Get: 1, List: 1, Delete: 3})
	must.Equal(t, listed(t, c.b, "d"), "")
}

func retries(t *testing.T, c s3Case) {
	data := random(1 << 20)
	c.Throttle(2)
	must.Succeed(t, c.b.Put(t.Context(), "d/x", data))
	c.Cut(2)
	holds(t, c.b, "d/x", 0, data)
	c.Cut(1)
	must.Equal(t, listed(t, c.b, "d"), "d/x:1048576")
	must.Equal(t, c.Take(), servers.Requests{Put: 3, Get: 3, List: 2})
	c.Throttle(100)
	fails(t, errOf(c.b.List(t.Context(), "d")), fault.Unreachable, "SlowDown")
	must.Equal(t, c.Take().Total(), s3Attempts)
}

func pages(t *testing.T, c s3Case) {
	for _, name := range []Name{"d/a", "d/b", "d/c", "d/d", "d/e"} {
		must.Succeed(t, c.b.Put(t.Context(), name, nil))
	}
	const all = "d/a:0 d/b:0 d/c:0 d/d:0 d/e:0"
	c.PageSize(2)
	c.Stale(true)
	must.Equal(t, listed(t, c.b, "d"), all)
	must.Equal(t, c.Take().List, 3)
	must.Succeed(t, c.b.Remove(t.Context(), "d/a"))
	must.Equal(t, listed(t, c.b, "d"), all)
	is(t, errOf(c.b.Read(t.Context(), "d/a", 0, 1)), ErrNotFound)

	var page, step atomic.Int64
	c.Intercept(func(w http.ResponseWriter, _ *http.Request, _ http.Handler) {
		const endless = "<ListBucketResult><IsTruncated>true</IsTruncated><NextContinuationToken>%d</NextContinuationToken></ListBucketResult>"
		fmt.Fprintf(w, endless, page.Add(step.Load()))
	})
	is(t, errOf(c.b.List(t.Context(), "d")), errEndlessPages)
	step.Store(1)
	is(t, errOf(c.b.List(t.Context(), "d")), errEndlessPages)
}

func learnsRegion(t *testing.T, c s3Case) {
	b := open(t, c.url, append(c.Env, "AWS_REGION=")...)
	must.Equal(t, listed(t, b, ""), "ivy-remote:6")
	holds(t, b, Marker, 0, []byte("marker"))
	must.Equal(t, c.Take(), servers.Requests{List: 2, Get: 1})
	created(t, c.url, append(c.Env, "AWS_REGION=elsewhere")...)
}

func fallsBack(t *testing.T, c s3Case) {
	c.Intercept(func(w http.ResponseWriter, r *http.Request, next http.Handler) {
		if r.Method == http.MethodPost || r.Header.Get("X-Amz-Checksum-Crc32c") != "" {
			servers.Refuse(w, r, http.StatusNotImplemented, "NotImplemented", "No.")
			return
		}
		next.ServeHTTP(w, r)
	})
	for range 2 {
		must.Succeed(t, c.b.Put(t.Context(), "d/a", []byte("x")))
		must.Succeed(t, c.b.Remove(t.Context(), "d/a", "d/b"))
	}
	must.Equal(t, c.Take(), servers.Requests{Put: 3, Delete: 5})
	must.Equal(t, listed(t, c.b, "d"), "")
}

func explainsRefusals(t *testing.T, c s3Case) {
	nowhere := open(t, "s3://nowhere", c.Env...)
	fails(t, errOf(nowhere.Read(t.Context(), Marker, 0, 1)), fault.Failure, "no bucket nowhere")
	fails(t, errOf(nowhere.List(t.Context(), "")), fault.Failure, "no bucket nowhere")
	fails(t, nowhere.Create(t.Context(), []byte("m")), fault.Failure, "no bucket nowhere")
	for _, wrong := range []string{"AWS_ACCESS_KEY_ID=GKhush", "AWS_SECRET_ACCESS_KEY=hush"} {
		err := errOf(open(t, c.url, append(c.Env, wrong)...).List(t.Context(), ""))
		fails(t, err, fault.Denied, "refuses the credentials")
		must.Equal(t, strings.Contains(err.Error(), "hush"), false)
	}
	c.Intercept(func(w http.ResponseWriter, r *http.Request, _ http.Handler) {
		servers.Refuse(w, r, http.StatusBadRequest, "ExpiredToken", r.Header.Get("X-Amz-Security-Token")+"\n"+c.server.KeyID+" "+c.server.Secret)
	})
	err := open(t, c.url, append(c.Env, "AWS_SESSION_TOKEN=hush")...).Remove(t.Context(), "a", "b")
	fails(t, err, fault.Denied, "ExpiredToken: [hidden] [hidden] [hidden]")
	c.Intercept(func(w http.ResponseWriter, r *http.Request, _ http.Handler) {
		servers.Refuse(w, r, http.StatusInsufficientStorage, "XMinioStorageFull", "No room.")
	})
	fails(t, c.b.Put(t.Context(), "x", nil), fault.Failure, "is full")
}

func catchesWrongAnswers(t *testing.T, c s3Case) {
	for _, status := range []int{http.StatusOK, http.StatusNotFound} {
		c.Intercept(func(w http.ResponseWriter, _ *http.Request, _ http.Handler) {
			w.WriteHeader(status)
			fmt.Fprint(w, "<html>Welcome</html>")
		})
		is(t, c.b.Put(t.Context(), "x", nil), errNotS3)
		is(t, errOf(c.b.Read(t.Context(), "x", 0, 1)), errNotS3)
		is(t, errOf(c.b.List(t.Context(), "")), errNotS3)
		is(t, c.b.Remove(t.Context(), "x", "y"), errNotS3)
	}
	for _, status := range []int{http.StatusOK, http.StatusPartialContent} {
		c.Intercept(func(w http.ResponseWriter, _ *http.Request, _ http.Handler) {
			w.Header().Set("ETag", "x")
			w.Header().Set("Content-Range", "bytes 0-5/6")
			w.WriteHeader(status)
			fmt.Fprint(w, "marker")
		})
		is(t, errOf(c.b.Read(t.Context(), Marker, 2, 2)), errWrongRange)
	}
}

func hasUploadsChecked(t *testing.T, c s3Case) {
	c.Intercept(func(w http.ResponseWriter, r *http.Request, next http.Handler) {
		if r.Method == http.MethodPut {
			must.Get(io.ReadAll(r.Body))
			r.Body = io.NopCloser(strings.NewReader("altered"))
		}
		next.ServeHTTP(w, r)
	})
	must.Equal(t, c.b.Put(t.Context(), "d/x", []byte("correct")) != nil, true)
	must.Equal(t, listed(t, c.b, "d"), "")
}

func timesSilence(t *testing.T, c s3Case) {
	c.Intercept(func(_ http.ResponseWriter, r *http.Request, _ http.Handler) { <-r.Context().Done() })
	fails(t, errOf(openWith(t, impatient, c.url, c.Env).List(t.Context(), "")), fault.Unreachable, "has not answered")
	ctx, cancel := context.WithCancel(t.Context())
	c.Intercept(func(_ http.ResponseWriter, r *http.Request, _ http.Handler) {
		cancel()
		<-r.Context().Done()
	})
	is(t, errOf(c.b.List(ctx, "")), context.Canceled)
}

func trustsAuthority(t *testing.T, c s3Case) {
	front := httptest.NewTLSServer(c.Proxy)
	defer front.Close()
	vars := append(c.Env, "AWS_ENDPOINT_URL_S3="+front.URL)
	fails(t, errOf(open(t, c.url, vars...).List(t.Context(), "")), fault.Denied, "certificate")
	bundle := t.TempDir() + "/ca.pem"
	must.Do(os.WriteFile(bundle, pem.EncodeToMemory(&pem.Block{Type: "CERTIFICATE", Bytes: front.Certificate().Raw}), 0o600))
	b := open(t, c.url, append(vars, "AWS_CA_BUNDLE="+bundle)...)
	must.Do(os.Remove(bundle))
	must.Succeed(t, b.Put(t.Context(), "x", []byte("safe")))
	holds(t, b, "x", 0, []byte("safe"))
}
