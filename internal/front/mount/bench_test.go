package mount

import (
	"fmt"
	"os/exec"
	"strings"
	"testing"

	"example.org/ivy/internal/testing/must"
)

func BenchmarkAndrew(b *testing.B) {
	source := strings.TrimSpace(string(must.Get(exec.Command("go", "env", "GOROOT").Output()))) + "/src/crypto"
	for _, name := range []string{"alone", "connected"} {
		b.Run(name, func(b *testing.B) {
			m := alone(b)
			if name == "connected" {
				m.invite("b", false)
			}
			for i := 0; b.Loop(); i++ {
				b.Logf("%s", must.Get(exec.Command("testdata/andrew.sh", source, m.path(fmt.Sprint(i))).Output()))
			}
			b.ReportMetric(float64(m.records())/float64(b.N), "records/op")
		})
	}
}
