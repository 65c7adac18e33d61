package objects

import (
	"sync"

	"github.com/klauspost/compress/zstd"
)

// How a body was compressed before sealing.
const (
	codecRaw  = 0
	codecZstd = 1
)

var (
	zstdEncoder = sync.OnceValues(func() (*zstd.Encoder, error) {
		return zstd.NewWriter(nil, zstd.WithEncoderLevel(zstd.SpeedFastest), zstd.WithEncoderCRC(false),
			zstd.WithWindowSize(maxChunk), zstd.WithLowerEncoderMem(true),
			zstd.WithAllLitEntropyCompression(true)) // columns of numbers have few matches
	})
	zstdDecoder = sync.OnceValues(func() (*zstd.Decoder, error) {
		return zstd.NewReader(nil, zstd.WithDecoderMaxMemory(MaxBlockSize), zstd.WithDecoderConcurrency(0))
	})
)

// compress returns body itself unless zstd saves at least a thirty-second.
func compress(body []byte, into *[]byte) (method byte, out []byte) {
	if len(body) < 64 || looksRandom(body) {
		return codecRaw, body
	}
	enc, err := zstdEncoder()
	if err != nil {
		return codecRaw, body
	}
	*into = enc.EncodeAll(body, (*into)[:0])
	if len(*into) > len(body)-len(body)/32 {
		return codecRaw, body
	}
	return codecZstd, *into
}

func decompress(body []byte, into *[]byte) ([]byte, error) {
	dec, err := zstdDecoder()
	if err != nil {
		return nil, err
	}
	body, err = dec.DecodeAll(body, (*into)[:0])
	if err == nil {
		*into = body
	}
	return body, err
}

// looksRandom runs a chi-squared test on samples from all over b, so that media
// and archives skip the compressor.
func looksRandom(b []byte) bool {
	const spots, width = 32, 64
	if len(b) < 4*spots*width {
		return false
	}
	var count [256]int32
	for i := range spots {
		for _, c := range b[i*(len(b)/spots):][:width] {
			count[c]++
		}
	}
	const expected = spots * width / 256
	var squares int32
	for _, n := range count {
		squares += (n - expected) * (n - expected)
	}
	return squares/expected < 350 // random bytes give 255, give or take 23
}
