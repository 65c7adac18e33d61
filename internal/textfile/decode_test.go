package textfile

import (
	"encoding/binary"
	"math"
	"strings"
	"testing"
	"unicode/utf16"

	"example.org/ivy/internal/fault"
)

func as16(s string, order binary.AppendByteOrder) (b []byte) {
	for _, unit := range utf16.Encode([]rune(s)) {
		b = order.AppendUint16(b, unit)
	}
	return b
}

func as32(s string, order binary.AppendByteOrder) (b []byte) {
	for _, r := range s {
		b = order.AppendUint32(b, uint32(r))
	}
	return b
}

func TestEveryWayOfSavingDecodesAlike(t *testing.T) {
	for _, clean := range []string{"*.o", "*.o\nbuild/\n", "café 🌿\n\nx", "一上下書類\n写真\n"} {
		for _, end := range []string{"\n", "\r\n", "\r"} {
			for _, tail := range []string{"", ctrlZ} {
				s := strings.ReplaceAll(clean, "\n", end) + tail
				forms := [][]byte{[]byte(s), []byte(utf8BOM + s), []byte(utf8BOM + utf8BOM + s)}
				for _, order := range []binary.AppendByteOrder{binary.LittleEndian, binary.BigEndian} {
					forms = append(forms, as16(s, order), as16(utf8BOM+s, order), as32(utf8BOM+s, order),
						append(as16(utf8BOM+s, order), ctrlZ...))
				}
				for _, form := range forms {
					if got, err := Decode(form); err != nil || string(got) != clean {
						t.Errorf("Decode(%q) = %q, %v; want %q", form, got, err, clean)
					}
				}
			}
		}
	}
}

func TestOtherBytesPassThrough(t *testing.T) {
	for _, s := range []string{"", "caf\xe9\n", "\xff", "Icon[\r]\n", "a\x1ab\n", "one\x00three\x00", "\x00\x00\x00\x00"} {
		if got, err := Decode([]byte(s)); err != nil || string(got) != s {
			t.Errorf("Decode(%q) = %q, %v", s, got, err)
		}
	}
}

func TestDamagedWideTextIsRefused(t *testing.T) {
	for _, s := range []string{
		"\xff\xfea\x00b", "\xff\xfe\x3c\xd8", "\xfe\xff\xd8\x3c\x00a",
		"\xff\xfe\x00\x00a\x00", "\x00\x00\xfe\xff\xff\x00\x00\x00",
	} {
		if _, err := Decode([]byte(s)); fault.KindOf(err) != fault.Usage || fault.HintOf(err) == "" {
			t.Errorf("Decode(%q): %v", s, err)
		}
	}
}

func TestReadLimit(t *testing.T) {
	for _, limit := range []int64{3, math.MaxInt64} {
		if got, err := Read(strings.NewReader("a\r\n"), limit); err != nil || string(got) != "a\n" {
			t.Errorf("limit %d: %q, %v", limit, got, err)
		}
	}
	if _, err := Read(strings.NewReader("a\r\n"), 2); fault.KindOf(err) != fault.Usage {
		t.Errorf("past the limit: %v", err)
	}
}
