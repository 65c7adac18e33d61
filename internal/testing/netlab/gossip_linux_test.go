package netlab

import (
	"fmt"
	"slices"
	"testing"
	"time"
)

func crowd(lab *Lab, size int) []*Host {
	router := lab.Router()
	members := []*Host{lab.Host("m0").Behind(router).init()}
	for i := 1; i < size; i++ {
		members = append(members, lab.Host(fmt.Sprint("m", i)).Behind(router).joins(members[0]))
	}
	return members
}

type traffic struct {
	Messages int `json:"messages_sent"`
	Bytes    int `json:"bytes_sent"`
}

func sent(members []*Host) (sum traffic) {
	for _, m := range members {
		t := JSON[traffic](m, "daemon", "status")[0]
		sum.Messages += t.Messages
		sum.Bytes += t.Bytes
	}
	return sum
}

func (h *Host) neighbours() []peer {
	return slices.DeleteFunc(JSON[peer](h, "peer", "ls"), func(p peer) bool { return !p.Connected })
}

func (l *Lab) awaitRings(members []*Host) {
	l.Eventually("each has about three links", func() bool {
		ends := 0
		for _, m := range members {
			ends += len(m.neighbours())
		}
		return ends >= 2*len(members) && ends <= 3*len(members)
	})
}

func (l *Lab) awaitEverywhere(members []*Host, path string, data []byte) {
	for _, m := range members {
		l.Eventually(path+" reaches "+m.Name, func() bool { return m.Reads(path, data) })
	}
}

func TestChangeSpreadsThoughItsWriterDiesAfterTellingOne(t *testing.T) {
	t.Parallel()
	lab := New(t)
	members := crowd(lab, Size(18, 51))
	lab.awaitRings(members)
	writer, rest := members[0], members[1:]
	name := writer.neighbours()[0].Name
	told := rest[slices.IndexFunc(rest, func(h *Host) bool { return h.Name == name })]
	writer.Only(told)
	told.Only(writer)
	note := []byte("last words")
	writer.Put("/note", note, "--async")
	lab.awaitEverywhere([]*Host{told}, "/note", note)
	writer.Kill()
	told.Heal()
	begin := time.Now()
	lab.awaitEverywhere(rest, "/note", note)
	t.Logf("%d members had read it after %v", len(rest), time.Since(begin).Round(100*time.Millisecond))
}

// BenchmarkMembers has one member write once a second, after each has written. It
// counts every frame that any daemon sends meanwhile.
func BenchmarkMembers(b *testing.B) {
	for _, size := range []int{4, 32} {
		b.Run(fmt.Sprint(size), func(b *testing.B) {
			lab := New(b)
			members := crowd(lab, size)
			for _, m := range members {
				m.Put("/"+m.Name, []byte(m.Name))
			}
			for _, m := range members {
				lab.awaitEverywhere(members[1:2], "/"+m.Name, []byte(m.Name))
			}
			writer := members[1]
			writer.Put("/note", nil)
			if size > 16 {
				lab.awaitRings(members)
			}
			before, pace := sent(members), time.NewTicker(time.Second)
			defer pace.Stop()
			var note []byte
			for i := 0; b.Loop(); i++ {
				note = fmt.Append(nil, "change ", i)
				writer.Put("/note", note)
				<-pace.C
			}
			after := sent(members)
			lab.awaitEverywhere(members, "/note", note)
			record := JSON[struct{ Record string }](writer, "log", "/note")[0].Record
			b.ReportMetric(float64(len(writer.Try("object", "cat", record).Out)), "B/record")
			b.ReportMetric(float64(after.Messages-before.Messages)/float64(b.N*size), "messages/member/op")
			b.ReportMetric(float64(after.Bytes-before.Bytes)/float64(b.N*size), "sent-B/member/op")
		})
	}
}
