package backend

import (
	"cmp"
	"context"
	"crypto/tls"
	"errors"
	"net/http"
	"net/url"
	"strings"
	"sync/atomic"

	"github.com/minio/minio-go/v7"
	"github.com/minio/minio-go/v7/pkg/credentials"
	"github.com/minio/minio-go/v7/pkg/s3utils"

	"example.org/ivy/internal/fault"
)

// s3Attempts bounds how often minio-go sends one request. Its pauses grow to a second.
const s3Attempts = 7

// bucket is a remote in S3.
type bucket struct {
	address   s3Address
	access    *s3Access
	opts      Options
	endpoint  *url.URL
	transport s3Transport
	client    atomic.Pointer[s3Client]
	// These are set once the server has refused the cheaper way.
	needsMD5, deletesSingly atomic.Bool

	life context.Context
	end  context.CancelFunc
}

type s3Client struct {
	*minio.Core
	region string
}

func openS3(rest string, access *s3Access, opts Options) (Backend, error) {
	address, err := parseS3(rest)
	if err != nil {
		return nil, err
	}
	endpoint, err := url.Parse(cmp.Or(access.Endpoint, "https://s3.amazonaws.com"))
	if err != nil {
		return nil, fault.Usage.Errorf("the S3 endpoint of %s is not valid", address.url())
	}
	b := &bucket{address: address, access: access, opts: opts, endpoint: endpoint, transport: newS3Transport(access.Authorities)}
	// Given any region, minio-go does not ask for the bucket's. A server that wants another says so.
	if err := b.useRegion(cmp.Or(access.Region, s3utils.GetRegionFromURL(*endpoint), "us-east-1")); err != nil {
		return nil, fault.Usage.Errorf("%s: %w", address.url(), err)
	}
	b.life, b.end = context.WithCancel(context.Background())
	return b, nil
}

func (b *bucket) useRegion(region string) error {
	core, err := minio.NewCore(b.endpoint.Host, &minio.Options{
		Creds:      credentials.NewStaticV4(string(b.access.KeyID), string(b.access.Key), string(b.access.Token)),
		Secure:     b.endpoint.Scheme == "https",
		Transport:  b.transport,
		Region:     region,
		MaxRetries: s3Attempts,
	})
	if err != nil {
		return err
	}
	b.client.Store(&s3Client{core, region})
	return nil
}

func (b *bucket) Close() error {
	b.end()
	b.transport.CloseIdleConnections()
	return nil
}

// call runs work, and once more if the server names another region. Its errors are raw.
func (b *bucket) call(ctx context.Context, receive func(*http.Response) error, work func(context.Context, *minio.Core) error) error {
	if b.life.Err() != nil {
		return closed(b.address.url())
	}
	ctx, dog := watch(ctx, "the server", b.opts.timeout())
	defer dog.stop()
	defer context.AfterFunc(b.life, func() { dog.cancel(closed("the server")) })()
	ctx = withCall(ctx, &s3Call{dog: dog, receive: receive})
	client := b.client.Load()
	err := work(ctx, client.Core)
	if region := wantedRegion(err); region != "" && region != client.region && b.useRegion(region) == nil {
		err = work(ctx, b.client.Load().Core)
	}
	if err != nil && ctx.Err() != nil {
		return context.Cause(ctx)
	}
	return err
}

func wantedRegion(err error) string {
	answer := minio.ToErrorResponse(err)
	switch answer.Code {
	case "AuthorizationHeaderMalformed", "InvalidRegion", "PermanentRedirect", "TemporaryRedirect", "IllegalLocationConstraintException":
		return regionPattern.FindString(answer.Region)
	default:
		return ""
	}
}

// explain gives an error its kind. It wraps nothing that the server wrote, since servers repeat
// credentials in their messages.
func (b *bucket) explain(ctx context.Context, err error) error {
	if err == nil {
		return nil
	}
	if ctx.Err() != nil {
		return context.Cause(ctx)
	}
	where := b.address.url()
	if _, known := errors.AsType[*fault.Error](err); known {
		return fault.KindOf(err).Errorf("%s: %w", where, err)
	}
	if _, distrusted := errors.AsType[*tls.CertificateVerificationError](err); distrusted {
		return fault.Denied.Errorf("%s: %s", where, b.scrub(err.Error())).
			WithHint("if the server has an authority of its own, set AWS_CA_BUNDLE and add the remote again")
	}
	answer, answered := errors.AsType[minio.ErrorResponse](err)
	if !answered {
		return fault.Unreachable.Errorf("cannot reach %s: %s", where, b.scrub(err.Error()))
	}
	status := answer.StatusCode
	said := b.scrub(answer.Code + ": " + answer.Message)
	// For a body that is not S3's, the code is the status line, and the message is cut anywhere.
	if strings.Contains(answer.Code, " ") {
		said = b.scrub(answer.Code)
	}
	switch {
	case answer.Code == "NoSuchBucket":
		return fault.Failure.Errorf("there is no bucket %s at %s", b.address.bucket, b.endpoint.Host).
			WithHint("Ivy makes no buckets: make it first, or check AWS_ENDPOINT_URL")
	case status == http.StatusInsufficientStorage, mentions(said, "quota", "storagefull"):
		return fault.Failure.Errorf("%w (%s)", full(where), said)
	case answer.Code == "RequestTimeTooSkewed":
		return fault.Failure.Errorf("%s: %s", where, said).WithHint("set this machine's clock")
	case status == http.StatusForbidden, status == http.StatusUnauthorized, mentions(answer.Code, "accessdenied", "token"):
		return fault.Denied.Errorf("%s refuses the credentials: %s", where, said)
	case status >= http.StatusInternalServerError && status != http.StatusNotImplemented,
		status == http.StatusTooManyRequests, mentions(answer.Code, "timeout", "slowdown", "internalerror"):
		return fault.Unreachable.Errorf("%s is busy or down: %s", where, said)
	default:
		return fault.Failure.Errorf("%s: %s", where, said)
	}
}

func (b *bucket) scrub(text string) string {
	for _, s := range []secret{b.access.Token, b.access.Key, b.access.KeyID} {
		if s != "" {
			text = strings.NewReplacer(string(s), "[hidden]", url.QueryEscape(string(s)), "[hidden]").Replace(text)
		}
	}
	return printable(text)
}
