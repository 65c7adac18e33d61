package backend

import (
	"bytes"
	"context"
	"crypto/md5"
	"encoding/base64"
	"encoding/binary"
	"fmt"
	"hash/crc32"
	"io"
	"net/http"
	"slices"
	"strings"

	"github.com/minio/minio-go/v7"
	"golang.org/x/sync/errgroup"

	"example.org/ivy/internal/fault"
)

const (
	// maxBulk is the most keys that S3 deletes in one request.
	maxBulk = 1000
	// maxBarrenPages bounds the pages in a row that bring no new key. S3 may send some, while it
	// skips what has been deleted.
	maxBarrenPages = 1000
)

var (
	errEndlessPages = fault.Failure.Errorf("the server's listing does not end")
	errWrongRange   = fault.Failure.Errorf("the server does not send the range that it is asked for")
)

func (b *bucket) Create(ctx context.Context, marker []byte) error {
	return b.Put(ctx, Marker, marker)
}

func (b *bucket) Put(ctx context.Context, name Name, data []byte) error {
	if err := checkNames(name); err != nil {
		return err
	}
	withMD5 := b.needsMD5.Load()
	err := b.put(ctx, name, data, withMD5)
	if !withMD5 && isUnsupported(err) {
		err = b.put(ctx, name, data, true)
		b.needsMD5.Store(err == nil)
	}
	return b.explain(ctx, err)
}

// put signs a checksum in place of the payload, whose SHA-256 would cost more than sending it.
func (b *bucket) put(ctx context.Context, name Name, data []byte, withMD5 bool) error {
	opts := minio.PutObjectOptions{DisableContentSha256: true}
	var digest string
	if withMD5 {
		sum := md5.Sum(data)
		digest = base64.StdEncoding.EncodeToString(sum[:])
	} else {
		sum := binary.BigEndian.AppendUint32(nil, crc32.Checksum(data, crc32.MakeTable(crc32.Castagnoli)))
		opts.UserMetadata = map[string]string{"X-Amz-Checksum-Crc32c": base64.StdEncoding.EncodeToString(sum)}
	}
	receive := func(response *http.Response) error {
		if response.Header.Get("ETag") == "" {
			return errNotS3
		}
		_, err := buffer(response)
		return err
	}
	return b.call(ctx, receive, func(ctx context.Context, client *minio.Core) error {
		_, err := client.PutObject(ctx, b.address.bucket, b.address.key(name), bytes.NewReader(data), int64(len(data)), digest, "", opts)
		return err
	})
}

// isUnsupported reports whether a server may have refused the form of a request.
func isUnsupported(err error) bool {
	answer := minio.ToErrorResponse(err)
	return answer.StatusCode == http.StatusNotImplemented || answer.StatusCode == http.StatusMethodNotAllowed ||
		slices.Contains([]string{"NotImplemented", "InvalidArgument", "InvalidRequest", "MalformedXML"}, answer.Code)
}

func (b *bucket) Read(ctx context.Context, name Name, offset, n int64) ([]byte, error) {
	if err := checkRange(name, offset, n); err != nil {
		return nil, err
	}
	var data []byte
	receive := func(response *http.Response) error {
		if err := checkAnswerRange(response, name, offset, n); err != nil {
			return err
		}
		data = make([]byte, n)
		_, err := io.ReadFull(response.Body, data)
		response.Body = http.NoBody
		return err
	}
	err := b.call(ctx, receive, func(ctx context.Context, client *minio.Core) error {
		var opts minio.GetObjectOptions
		opts.Set("Range", fmt.Sprintf("bytes=%d-%d", offset, offset+n-1))
		body, _, _, err := client.GetObject(ctx, b.address.bucket, b.address.key(name), opts)
		if err != nil {
			return err
		}
		return body.Close()
	})
	switch answer := minio.ToErrorResponse(err); {
	case err == nil:
		return data, nil
	case answer.Code == "NoSuchKey":
		return nil, notFound(name)
	case answer.StatusCode == http.StatusRequestedRangeNotSatisfiable:
		return nil, short(name)
	default:
		return nil, b.explain(ctx, err)
	}
}

func checkAnswerRange(response *http.Response, name Name, offset, n int64) error {
	if response.Header.Get("ETag") == "" {
		return errNotS3
	}
	if response.StatusCode != http.StatusPartialContent {
		switch {
		case response.ContentLength >= 0 && response.ContentLength < offset+n:
			return short(name)
		case offset > 0:
			return errWrongRange
		default:
			return nil
		}
	}
	var first, last, size int64
	fields, _ := fmt.Sscanf(response.Header.Get("Content-Range"), "bytes %d-%d/%d", &first, &last, &size)
	switch {
	case fields >= 2 && first == offset && last == offset+n-1:
		return nil
	case fields == 3 && size < offset+n:
		return short(name)
	default:
		return errWrongRange
	}
}

func (b *bucket) List(ctx context.Context, dir Name) ([]File, error) {
	if err := checkDir(dir); err != nil {
		return nil, err
	}
	prefix := strings.TrimPrefix(b.address.key(dir)+"/", "/")
	var files []File
	var barren int
	keys, tokens := map[string]bool{}, map[string]bool{}
	receive := func(response *http.Response) error {
		if err := expectXML(response, "ListBucketResult"); err != nil {
			return err
		}
		token := response.Request.URL.Query().Get("continuation-token")
		if tokens[token] || barren > maxBarrenPages {
			return errEndlessPages
		}
		tokens[token] = true
		barren++
		return nil
	}
	err := b.call(ctx, receive, func(ctx context.Context, client *minio.Core) error {
		clear(tokens)
		for object := range client.ListObjectsIter(ctx, b.address.bucket, minio.ListObjectsOptions{Prefix: prefix, FetchOwner: new(false)}) {
			switch {
			case object.Err != nil:
				return object.Err
			case keys[object.Key]:
				continue
			case len(keys) == maxListed:
				return errLongListing
			}
			keys[object.Key], barren = true, 0
			if part, ok := strings.CutPrefix(object.Key, prefix); ok && validPart(part) && object.Size >= 0 {
				files = append(files, File{Name: dir.child(part), Size: object.Size})
			}
		}
		// When the context ends, the iterator stops as if the listing were complete.
		return ctx.Err()
	})
	if err != nil {
		return nil, b.explain(ctx, err)
	}
	return files, nil
}

// expectXML keeps some other page from passing as an empty result.
func expectXML(response *http.Response, element string) error {
	body, err := buffer(response)
	if err == nil && !bytes.Contains(body, []byte(element)) {
		return errNotS3
	}
	return err
}

func (b *bucket) Remove(ctx context.Context, names ...Name) error {
	if err := checkNames(names...); err != nil {
		return err
	}
	for batch := range slices.Chunk(names, maxBulk) {
		if err := b.removeBatch(ctx, batch); err != nil {
			return b.explain(ctx, err)
		}
	}
	return nil
}

func (b *bucket) removeBatch(ctx context.Context, names []Name) error {
	if len(names) == 1 || b.deletesSingly.Load() {
		return b.removeEach(ctx, names)
	}
	err := b.removeAll(ctx, names)
	if isUnsupported(err) || minio.ToErrorResponse(err).StatusCode == http.StatusForbidden {
		err = b.removeEach(ctx, names)
		b.deletesSingly.Store(err == nil)
	}
	return err
}

func (b *bucket) removeAll(ctx context.Context, names []Name) error {
	receive := func(response *http.Response) error {
		// For a server that is known to lack bulk deletes, minio-go sends single ones.
		if response.StatusCode == http.StatusNoContent {
			return nil
		}
		return expectXML(response, "DeleteResult")
	}
	return b.call(ctx, receive, func(ctx context.Context, client *minio.Core) error {
		objects := make(chan minio.ObjectInfo, len(names))
		for _, name := range names {
			objects <- minio.ObjectInfo{Key: b.address.key(name)}
		}
		close(objects)
		var failed error
		for result := range client.RemoveObjects(ctx, b.address.bucket, objects, minio.RemoveObjectsOptions{}) {
			if failed == nil {
				failed = unlessGone(result.Err)
			}
		}
		if failed != nil {
			return failed
		}
		return ctx.Err()
	})
}

func (b *bucket) removeEach(ctx context.Context, names []Name) error {
	receive := func(response *http.Response) error {
		_, err := buffer(response)
		return err
	}
	group, ctx := errgroup.WithContext(ctx)
	group.SetLimit(8)
	for _, name := range names {
		group.Go(func() error {
			return b.call(ctx, receive, func(ctx context.Context, client *minio.Core) error {
				return unlessGone(client.RemoveObject(ctx, b.address.bucket, b.address.key(name), minio.RemoveObjectOptions{}))
			})
		})
	}
	return group.Wait()
}

// unlessGone drops the error that some servers give for deleting what is not there.
func unlessGone(err error) error {
	if minio.ToErrorResponse(err).Code == "NoSuchKey" {
		return nil
	}
	return err
}

// Tidy has nothing to do, since an upload of one part leaves all or nothing.
func (b *bucket) Tidy(context.Context, Name, string) error { return nil }
