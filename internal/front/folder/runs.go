package folder

import "example.org/ivy/internal/localfs/transfer"

// A run is short, so that all processors have work, and a directory that is moved is soon left.
const (
	runFiles = 64
	runBytes = 1 << 20
)

// run is some consecutive files of one directory, which is opened once for them all.
type run struct{ from, to int }

func runsOf(files []*item, size func(*item) int64) (runs []run) {
	var bytes int64
	for i, it := range files {
		last := len(runs) - 1
		bytes += size(it)
		if last >= 0 && it.path.Dir() == files[i-1].path.Dir() && i-runs[last].from < runFiles && bytes <= runBytes {
			runs[last].to++
		} else {
			runs = append(runs, run{i, i + 1})
			bytes = size(it)
		}
	}
	return runs
}

// inRuns calls f for each file, with its directory, on a few goroutines until one call fails.
// It skips the files whose directory cannot be opened.
func (p *pass) inRuns(files []*item, runs []run, f func(d transfer.Dir, i int) error) error {
	return parallel(p.ctx, len(runs), func(n int) error {
		r := runs[n]
		d, err := p.open(files[r.from].path.Dir())
		if err != nil {
			for _, it := range files[r.from:r.to] {
				p.skip(it, err)
			}
			return nil
		}
		defer d.Close()
		for i := r.from; i < r.to && err == nil && p.ctx.Err() == nil; i++ {
			err = f(d, i)
		}
		return err
	})
}
