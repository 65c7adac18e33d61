package objects

import "bytes"

// FastCDC with normalised chunking: a cut is rare before the normal size and
// likely after it.
const (
	minChunk    = 64 << 10
	normalChunk = 128 << 10
	maxChunk    = 512 << 10

	rareCut   = 1 << (64 - 17) // the gear hash is below this once in 2^17 bytes
	likelyCut = 1 << (64 - 15)
)

// zeros is as long as the shortest run that becomes a hole.
var zeros [minChunk]byte

// cut returns the length of the chunk that starts b, or 0 if only more bytes can
// tell. The answer depends on the bytes of that chunk alone.
func (k *Keyring) cut(b []byte) int {
	if len(b) <= minChunk {
		return 0
	}
	n, hash := roll(&k.gear, b[minChunk:min(len(b), normalChunk)], 0, rareCut)
	if n > 0 {
		return minChunk + n
	}
	if len(b) > normalChunk {
		if n, _ = roll(&k.gear, b[normalChunk:min(len(b), maxChunk)], hash, likelyCut); n > 0 {
			return normalChunk + n
		}
	}
	if len(b) >= maxChunk {
		return maxChunk
	}
	return 0
}

// roll returns how many bytes of b bring the hash below limit, or 0.
func roll(gear *[256]uint64, b []byte, hash, limit uint64) (int, uint64) {
	i := 0
	for ; i+4 <= len(b); i += 4 {
		w := (*[4]byte)(b[i:])
		h0 := hash<<1 + gear[w[0]]
		h1 := h0<<1 + gear[w[1]]
		h2 := h1<<1 + gear[w[2]]
		h3 := h2<<1 + gear[w[3]]
		if h0 < limit || h1 < limit || h2 < limit || h3 < limit {
			break
		}
		hash = h3
	}
	for ; i < len(b); i++ {
		if hash = hash<<1 + gear[b[i]]; hash < limit {
			return i + 1, hash
		}
	}
	return 0, hash
}

// leadingZeros counts the zeros that start b.
func leadingZeros(b []byte) (n int) {
	const page = 4096
	for len(b)-n >= page && bytes.Equal(b[n:n+page], zeros[:page]) {
		n += page
	}
	for n < len(b) && b[n] == 0 {
		n++
	}
	return n
}
