package textfile

import (
	"bytes"
	"encoding/binary"
	"unicode/utf16"
	"unicode/utf8"

	"example.org/ivy/internal/fault"
)

// guessUTF16 returns the byte order of unmarked UTF-16, or nil for other text.
// ASCII characters give it away: their NUL halves all fall on one side.
func guessUTF16(b []byte) binary.ByteOrder {
	if bytes.IndexByte(b, 0) < 0 {
		return nil
	}
	var best binary.ByteOrder
	most := 0
	for _, order := range []binary.ByteOrder{binary.LittleEndian, binary.BigEndian} {
		ascii, lines := 0, false
		for i := 0; i+1 < len(b); i += 2 {
			unit := order.Uint16(b[i:])
			if unit == 0 {
				return nil
			}
			if unit < utf8.RuneSelf {
				ascii++
			}
			lines = lines || unit == '\n' || unit == '\r'
		}
		// In other scripts the line ends may be the only ASCII there is.
		if ascii > most && (lines || ascii > len(b)/4) {
			best, most = order, ascii
		}
	}
	return best
}

func fromUTF16(b []byte, order binary.ByteOrder) ([]byte, error) {
	text := make([]byte, 0, len(b)/2)
	i := 0
	for ; i+2 <= len(b); i += 2 {
		r := rune(order.Uint16(b[i:]))
		if utf16.IsSurrogate(r) {
			if i+4 > len(b) {
				return nil, damaged("UTF-16", i)
			}
			r = utf16.DecodeRune(r, rune(order.Uint16(b[i+2:])))
			if r == utf8.RuneError {
				return nil, damaged("UTF-16", i)
			}
			i += 2
		}
		text = utf8.AppendRune(text, r)
	}
	if i < len(b) && string(b[i:]) != ctrlZ {
		return nil, damaged("UTF-16", i)
	}
	return text, nil
}

func fromUTF32(b []byte, order binary.ByteOrder) ([]byte, error) {
	text := make([]byte, 0, len(b)/4)
	i := 0
	for ; i+4 <= len(b); i += 4 {
		r := rune(order.Uint32(b[i:]))
		if !utf8.ValidRune(r) {
			return nil, damaged("UTF-32", i)
		}
		text = utf8.AppendRune(text, r)
	}
	if i < len(b) && string(b[i:]) != ctrlZ {
		return nil, damaged("UTF-32", i)
	}
	return text, nil
}

func damaged(encoding string, offset int) error {
	return fault.Usage.Errorf("%s text is damaged or cut short at byte %d", encoding, offset).
		WithHint("save the file again as UTF-8")
}
