package textdiff

import "testing"

func TestMergeTakesTheNewLineEndings(t *testing.T) {
	for _, c := range []struct{ base, converted, other, want string }{
		{"1\n2\n3\n", "A\r\n2\r\n3\r\n", "1\n2\nB\n", "A\r\n2\r\nB\r\n"},
		{"1\r\n2\r\n3", "1\n2\n3", "1\r\nB\r\n3", "1\nB\n3"},
		{"1\n2\n3\n", "A\r\n2\r\n3\r\n", "1\r\n2\r\nB\r\n", "A\r\n2\r\nB\r\n"},
	} {
		for _, sides := range [][2]string{{c.converted, c.other}, {c.other, c.converted}} {
			base, ours, theirs := []byte(c.base), []byte(sides[0]), []byte(sides[1])
			if got, clean := Merge(base, ours, theirs); !clean || string(got) != c.want {
				t.Errorf("Merge(%q, %q) = %q", c.base, sides, got)
			}
			if got := Union(base, ours, theirs); string(got) != c.want {
				t.Errorf("Union(%q, %q) = %q", c.base, sides, got)
			}
		}
	}
}

func TestMarkersAreToldFromUnderlines(t *testing.T) {
	base, ours, theirs := []byte("Heading\n=======\n1"), []byte("Heading\n=======\nA"), []byte("Heading\n=======\nB")
	merged, clean := Diff3(base, ours, theirs, "ann", "bob")
	if want := "Heading\n=======\n<<<<<<< ann\nA\n||||||| base\n1\n=======\nB\n>>>>>>> bob\n"; clean || string(merged) != want {
		t.Fatalf("Diff3 = %q, %t", merged, clean)
	}
	innocent := MarkersIn(ours)
	innocent.AddChange(base, theirs)
	for text, left := range map[string]bool{string(merged): true, "Heading\n=======\nA\n=======\nB\n": true, "Heading\n=======\nAB\n": false} {
		if MarkersIn([]byte(text)).Exceed(innocent) != left {
			t.Errorf("%q: markers left is not %t", text, left)
		}
	}
}
