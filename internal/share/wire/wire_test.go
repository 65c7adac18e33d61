package wire

import (
	"bytes"
	"context"
	"encoding/hex"
	"errors"
	"io"
	"io/fs"
	"math/rand/v2"
	"net"
	"slices"
	"strings"
	"syscall"
	"testing"
	"testing/synctest"
	"time"

	"example.org/ivy/internal/fault"
	"example.org/ivy/internal/share"
	"example.org/ivy/internal/testing/must"
	"lukechampine.com/blake3"
)

var (
	whole = []share.Part{{Path: "/f", Length: share.ToEnd}}
	done  = framed(kindDone, nothing{})
)

func noise(n int) []byte {
	b := make([]byte, n)
	must.Get(rand.NewChaCha8([32]byte{}).Read(b))
	return b
}

func trailer(data string) []byte {
	sum := blake3.Sum256([]byte(data))
	return raw(kindEnd, sum[:])
}

func put(data io.Reader) func() (share.Step, error) {
	return share.Steps(share.Step{Op: share.Put, Path: "/f", Data: data})
}

func greet(v verb) []byte { return framed(kindHello, hello{Version: version, Verb: v}) }

func TestFirstRequestHasTheBytesOfTheSpecification(t *testing.T) {
	s := says()
	c := NewClient(func(context.Context) (Stream, error) { return s, nil }, []byte("k"), time.Minute)
	_, _ = c.Info(t.Context())
	want := "0100000010" + "a4" + "0101" + "02416b" + "0344696e666f" + "0419ea60" + "0200000001a0"
	if got := hex.EncodeToString(s.heard.Bytes()); got != want {
		t.Errorf("got %s, want %s", got, want)
	}
}

func TestErrorsKeepTheirMeaningAndStayText(t *testing.T) {
	for name, errno := range errnos {
		c, _ := connect(t, &memory{refusal: fault.Missing.Errorf("a\x1b[2J\xff%%s: %w", errno).WithHint("look\nagain")}, patience, nil)
		_, err := c.Info(t.Context())
		if !errors.Is(err, errno) || fault.KindOf(err) != fault.Missing || fault.HintOf(err) != `look\nagain` ||
			!strings.HasPrefix(err.Error(), `a\x1b[2J\xff%s: `) || errors.Is(err, fs.ErrNotExist) != (errno == syscall.ENOENT) {
			t.Errorf("%s came as %q", name, err)
		}
	}
}

func TestReadResumesWhereverStreamsBreak(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		m, random := &memory{content: noise(500_000)}, rand.New(rand.NewPCG(1, 2))
		streams := 0
		c, _ := connect(t, m, patience, func(s net.Conn) Stream {
			streams++
			return &cutWrites{s, random.IntN(300_000)}
		})
		var got collector
		must.Succeed(t, c.Read(t.Context(), "", []share.Part{whole[0], {Path: "/caf\xe9", Offset: 7, Length: 400_000}, whole[0]}, &got))
		want := slices.Concat(m.content, m.content[7:400_007], m.content)
		if !bytes.Equal(got.Bytes(), want) || got.begun != 3 || got.ended != 3 || streams < 5 {
			t.Errorf("%d bytes, %d begun, %d ended, on %d streams", got.Len(), got.begun, got.ended, streams)
		}
	})
}

func TestResumedReadDoesNotMixVersions(t *testing.T) {
	m := &memory{content: noise(500_000)}
	c, _ := connect(t, m, patience, func(s net.Conn) Stream {
		m.mu.Lock()
		defer m.mu.Unlock()
		m.version += "+"
		return &cutWrites{s, 200_000}
	})
	var got collector
	must.Succeed(t, c.Read(t.Context(), "", whole, &got))
	if got.ended != 0 || len(got.failures) != 1 || fault.KindOf(got.failures[0]) != fault.Precondition {
		t.Errorf("%d ended, and failures are %v", got.ended, got.failures)
	}
}

func TestReadSplitsManyParts(t *testing.T) {
	c, _ := connect(t, &memory{content: []byte("x")}, patience, nil)
	parts := slices.Repeat([]share.Part{{Path: share.Path("/" + strings.Repeat("n", 2000)), Length: 1}}, 600)
	parts = append(parts, slices.Repeat(whole, 3*share.MaxParts)...)
	var got collector
	must.Succeed(t, c.Read(t.Context(), "", parts, &got))
	if got.ended != len(parts) || got.Len() != len(parts) {
		t.Errorf("%d of %d ended", got.ended, len(parts))
	}
}

func TestSilenceIsUnreachable(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		c := NewClient(func(context.Context) (Stream, error) {
			ours, theirs := net.Pipe()
			go func() { _, _ = io.Copy(io.Discard, theirs) }()
			return ours, nil
		}, nil, time.Second)
		if err := c.Read(t.Context(), "", whole, &collector{}); !fault.IsUnreachable(err) {
			t.Errorf("got %v", err)
		}
	})
}

// slowReader gives one byte after a long time.
type slowReader struct{}

func (slowReader) Read(p []byte) (int, error) {
	time.Sleep(time.Minute)
	return copy(p, "x"), io.EOF
}

func TestSlowWorkIsNotSilence(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		streams := 0
		c, _ := connect(t, &memory{delay: time.Minute}, time.Second, func(s net.Conn) Stream {
			streams++
			return s
		})
		must.Succeed(t, c.Read(t.Context(), "", whole, &collector{}))
		must.Get(c.Apply(t.Context(), share.Change{}, put(slowReader{})))

		// The cleanup waits for the server, whose watch ends only with its context.
		ctx, cancel := context.WithTimeout(t.Context(), time.Minute)
		defer cancel()
		err := c.Watch(ctx, share.WatchQuery{Path: "/"}, func(share.Event) error { return nil })
		if !errors.Is(err, context.DeadlineExceeded) || streams != 3 {
			t.Errorf("got %v, after %d streams", err, streams)
		}
	})
}

func TestChangeThatIsCutOffOrDamagedIsNotMade(t *testing.T) {
	start := slices.Concat(greet(verbApply), framed(kindArgs, share.Change{}), framed(kindStep, share.Step{Op: share.Put, Path: "/f"}), raw(kindData, []byte("abc")))
	request := slices.Concat(start, trailer("abc"), raw(kindCommit, nil))
	m := &memory{}
	for n := range len(request) {
		Serve(t.Context(), says(request[:n]), m.open, patience)
	}
	Serve(t.Context(), says(start, trailer("abd"), raw(kindCommit, nil)), m.open, patience)
	if len(m.committed) > 0 {
		t.Fatalf("made %q", m.committed)
	}
	Serve(t.Context(), says(request), m.open, patience)
	if !slices.Equal(m.committed, []string{"/f=abc"}) {
		t.Errorf("the whole request made %q", m.committed)
	}
}

func TestLostAnswerIsUncertainAndNotRepeated(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		m := &memory{}
		c, wait := connect(t, m, patience, func(s net.Conn) Stream { return &cutWrites{s, 0} })
		_, err := c.Apply(t.Context(), share.Change{}, put(strings.NewReader("x")))
		wait()
		if !errors.Is(err, ErrUncertain) || !fault.IsUnreachable(err) || len(m.committed) != 1 {
			t.Errorf("got %v, and made %q", err, m.committed)
		}
	})
}

func TestRefusalEndsAnEndlessUpload(t *testing.T) {
	c, _ := connect(t, &memory{refusal: fault.Denied.Errorf("read-only")}, patience, nil)
	_, err := c.Apply(t.Context(), share.Change{}, put(rand.NewChaCha8([32]byte{})))
	if fault.KindOf(err) != fault.Denied || errors.Is(err, ErrUncertain) {
		t.Errorf("got %v", err)
	}
}

func TestMostStepsFitInOneChange(t *testing.T) {
	c, _ := connect(t, &memory{}, patience, nil)
	steps := slices.Repeat([]share.Step{{Op: share.Mkdir, Path: "/d"}}, share.MaxSteps+1)
	applied, err := c.Apply(t.Context(), share.Change{}, share.Steps(steps[1:]...))
	if err != nil || len(applied.Outcomes) != share.MaxSteps {
		t.Errorf("got %d outcomes, %v", len(applied.Outcomes), err)
	}
	if _, err := c.Apply(t.Context(), share.Change{}, share.Steps(steps...)); fault.KindOf(err) != fault.Usage {
		t.Errorf("one more: %v", err)
	}
}

func TestServerSaysWhyItRefuses(t *testing.T) {
	args := framed(kindArgs, nothing{})
	for want, request := range map[string][]byte{
		"newer ivy: it has version 2": framed(kindHello, map[int]int{1: 2, 3: 7}),
		"newer ivy: this side":        greet("purge"),
		"the limit is 4096":           raw(kindHello, make([]byte, maxHello+1)),
		"a link does not allow":       greet(verbConflicts),
		"parts is past the limit":     slices.Concat(greet(verbRead), framed(kindArgs, readArgs{Parts: make([]share.Part, share.MaxParts+1)})),
	} {
		ours, theirs := net.Pipe()
		go Serve(t.Context(), theirs, (&memory{}).open, patience)
		go func() { _, _ = ours.Write(slices.Concat(request, args)) }()
		k := &call{conn: newConn(ours, patience), ctx: t.Context()}
		if _, err := k.next(); err == nil || !strings.Contains(err.Error(), want) {
			t.Errorf("got %v, want %q", err, want)
		}
		k.close()
	}
}

func listed(t share.Type, p share.Path) []byte {
	return framed(kindItem, share.Entry{Path: p, Type: t})
}

func TestClientRefusesListingsThatLeadAstray(t *testing.T) {
	root := listed(share.Dir, "/d")
	for name, frames := range map[string][][]byte{
		"nothing":         {},
		"another root":    {listed(share.Dir, "/e")},
		"dots":            {root, listed(share.File, "/d/..")},
		"relative":        {root, listed(share.File, "d/f")},
		"a NUL":           {root, listed(share.File, "/d/a\x00")},
		"outside":         {root, listed(share.File, "/dd")},
		"an orphan":       {root, listed(share.File, "/d/e/f")},
		"under a symlink": {root, listed(share.Symlink, "/d/e"), listed(share.File, "/d/e/f")},
		"twice":           {root, listed(share.Symlink, "/d/e"), listed(share.File, "/d/e")},
		"a device":        {root, listed("device", "/d/e")},
	} {
		err := scripted(append(frames, done)...).List(t.Context(), share.Query{Path: "/d", Depth: share.All}, func(share.Entry) error { return nil })
		if err == nil || !strings.Contains(err.Error(), "broke the protocol") {
			t.Errorf("%s: got %v", name, err)
		}
	}
}

func TestClientRefusesPartsThatDoNotMatch(t *testing.T) {
	entry := share.Entry{Path: "/f", Type: share.File, Size: 3}
	begun, data := framed(kindBegin, begin{Entry: entry}), raw(kindData, []byte("abc"))
	failed := framed(kindFail, problem{})
	for name, frames := range map[string][][]byte{
		"too few":      {},
		"short":        {begun, raw(kindData, []byte("ab")), trailer("ab")},
		"long":         {begun, data, data, trailer("abcabc")},
		"damaged":      {begun, data, trailer("abd")},
		"no beginning": {data, trailer("abc")},
		"elsewhere":    {framed(kindBegin, begin{Entry: entry, Offset: 3}), trailer("")},
		"too many":     {failed, begun, data, trailer("abc")},
	} {
		var got collector
		err := scripted(append(frames, done)...).Read(t.Context(), "", whole, &got)
		if got.ended > 0 || got.Len() > 3 || err == nil && len(got.failures) == 0 {
			t.Errorf("%s was taken", name)
		}
	}
}

func TestPartOfNoLengthStaysEmptyWhenItStartsOver(t *testing.T) {
	begun := framed(kindBegin, begin{Entry: share.Entry{Path: "/f", Type: share.File, Size: 3}})
	compared := []share.Part{{Path: "/f", Offset: 3, Have: &share.Digest{}}}
	var got collector
	must.Succeed(t, scripted(begun, trailer(""), done).Read(t.Context(), "", compared, &got))
	must.Equal(t, got.ended, 1)
}

func TestWatchNeverEndsWell(t *testing.T) {
	err := scripted(framed(kindEvent, share.Event{}), done).Watch(t.Context(), share.WatchQuery{Path: "/"}, func(share.Event) error { return nil })
	must.Equal(t, errors.Is(err, ErrBroken), true)
}

func FuzzServer(f *testing.F) {
	f.Add(slices.Concat(greet(verbRead), framed(kindArgs, readArgs{Parts: whole, Skip: 1})))
	f.Add(slices.Concat(greet(verbList), framed(kindArgs, share.Query{Path: "/"})))
	f.Add(slices.Concat(greet(verbWatch), framed(kindArgs, share.WatchQuery{Path: "/"})))
	f.Add(slices.Concat(greet(verbApply), framed(kindArgs, share.Change{}), framed(kindStep, share.Step{Op: share.Put}), raw(kindData, []byte("a")), trailer("a"), raw(kindCommit, nil)))
	f.Fuzz(func(t *testing.T, request []byte) {
		m := &memory{content: []byte("abc")}
		Serve(t.Context(), says(request), m.open, patience)
		if len(m.committed) > 0 && !bytes.Contains(request, []byte{byte(kindCommit), 0}) {
			t.Error("a change was made without a commit")
		}
	})
}

func FuzzClient(f *testing.F) {
	f.Add(slices.Concat(listed(share.Dir, "/d"), listed(share.File, "/d/f"), done))
	f.Add(slices.Concat(framed(kindBegin, begin{Entry: share.Entry{Path: "/f", Type: share.File, Size: 1}}), raw(kindData, []byte("a")), trailer("a"), done))
	f.Add(slices.Concat(framed(kindItem, share.Changed{Path: "/f"}), framed(kindEvent, share.Event{}), framed(kindError, problem{Text: "\x1b"})))
	f.Fuzz(func(t *testing.T, answer []byte) {
		ctx := t.Context()
		_, infoErr := scripted(answer).Info(ctx)
		_, applyErr := scripted(answer).Apply(ctx, share.Change{}, put(nil))
		listErr := scripted(answer).List(ctx, share.Query{Path: "/d", Depth: share.All}, func(e share.Entry) error {
			if !strings.HasPrefix(string(e.Path)+"/", "/d/") || strings.Contains(string(e.Path)+"/", "/../") {
				t.Errorf("listed %q", e.Path)
			}
			return nil
		})
		watchErr := scripted(answer).Watch(ctx, share.WatchQuery{Path: "/"}, func(share.Event) error { return nil })
		conflictsErr := scripted(answer).Conflicts(ctx, "/", func(share.Conflict) error { return nil })
		readErr := scripted(answer).Read(ctx, "", whole, &collector{})
		for _, err := range []error{infoErr, applyErr, listErr, watchErr, conflictsErr, readErr} {
			if err != nil && strings.ContainsAny(err.Error(), "\x1b\r\n") {
				t.Errorf("the error %q is not plain text", err)
			}
		}
	})
}
