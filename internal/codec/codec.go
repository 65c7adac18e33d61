// Package codec is Ivy's one dialect of CBOR: deterministic when written, and
// read under fixed limits. Strings travel as byte strings, because names need
// not be UTF-8.
package codec

import (
	"errors"
	"fmt"
	"sync"

	"github.com/fxamacker/cbor/v2"
)

// Limits on what is decoded.
const (
	MaxNesting  = 16
	MaxElements = 1 << 17
)

// ErrUnknownField reports a field that this version does not know.
var ErrUnknownField = errors.New("unknown field")

var (
	encoder = sync.OnceValue(func() cbor.EncMode {
		o := cbor.CoreDetEncOptions()
		o.String = cbor.StringToByteString
		o.NilContainers = cbor.NilContainerAsEmpty
		return must(o.EncMode())
	})
	strict  = sync.OnceValue(func() cbor.DecMode { return decoder(cbor.ExtraDecErrorUnknownField) })
	lenient = sync.OnceValue(func() cbor.DecMode { return decoder(cbor.ExtraDecErrorNone) })
)

func decoder(extra cbor.ExtraDecErrorCond) cbor.DecMode {
	return must(cbor.DecOptions{
		DupMapKey:          cbor.DupMapKeyEnforcedAPF,
		IndefLength:        cbor.IndefLengthForbidden,
		TagsMd:             cbor.TagsForbidden,
		MaxNestedLevels:    MaxNesting,
		MaxArrayElements:   MaxElements,
		MaxMapPairs:        MaxElements,
		ByteStringToString: cbor.ByteStringToStringAllowed,
		ExtraReturnErrors:  extra,
	}.DecMode())
}

// must panics on what only a wrong option or an unencodable Go type can cause.
func must[T any](v T, err error) T {
	if err != nil {
		panic(err)
	}
	return v
}

// Encode returns the one encoding of v.
func Encode[T any](v T) []byte { return must(encoder().Marshal(v)) }

// Decode reads stored data, where a field left unread would change the meaning.
func Decode[T any](b []byte) (T, error) {
	var v T
	err := strict().Unmarshal(b, &v)
	if _, ok := errors.AsType[*cbor.UnknownFieldError](err); ok {
		err = ErrUnknownField
	}
	return v, err
}

// DecodeMessage reads a message, to which later versions may add fields.
func DecodeMessage[T any](b []byte) (T, error) {
	var v T
	err := lenient().Unmarshal(b, &v)
	return v, err
}

// Fill copies src into the fixed-size dst. The CBOR library would pad or cut.
func Fill(dst, src []byte) error {
	if len(src) != len(dst) {
		return fmt.Errorf("got %d bytes where %d belong", len(src), len(dst))
	}
	copy(dst, src)
	return nil
}
