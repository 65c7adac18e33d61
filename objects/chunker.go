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
		n, _ = roll(&k.gear, b[normalChunk:min(len(b), maxChunk)], hash, likelyCut)
		if n > 0 {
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
	_ = gear[0] // one check for nil, not one for each byte
	i := 0
	// Unrolled, with h+h for the shift, this runs at twice the speed of the loop below.
	for ; i+8 <= len(b); i += 8 {
		w, h := (*[8]byte)(b[i:i+8]), hash
		h = h + h + gear[w[0]]
		if h < limit {
			break
		}
		h = h + h + gear[w[1]]
		if h < limit {
			break
		}
		h = h + h + gear[w[2]]
		if h < limit {
			break
		}
		h = h + h + gear[w[3]]
		if h < limit {
			break
		}
		h = h + h + gear[w[4]]
		if h < limit {
			break
		}
		h = h + h + gear[w[5]]
		if h < limit {
			break
		}
		h = h + h + gear[w[6]]
		if h < limit {
			break
		}
		h = h + h + gear[w[7]]
		if h < limit {
			break
		}
		hash = h
	}
	for ; i < len(b); i++ {
		hash = hash<<1 + gear[b[i]]
		if hash < limit {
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
