package fetch

import "example.org/ivy/objects"

// part is a piece of a file, and the stretch of it that is wanted. Its positions
// are on a line that several files may share.
type part struct {
	objects.Piece
	from, to int64
}

func partOf(c objects.Content, offset, n int64) part {
	offset = min(offset, c.Size)
	return part{objects.Piece{Content: c}, offset, offset + min(n, c.Size-offset)}
}

func (p part) start() int64 { return max(p.from, p.Offset) }
func (p part) end() int64   { return min(p.to, p.Offset+p.Size) }
func (p part) empty() bool  { return p.Block.IsZero() || p.start() >= p.end() }
func (p part) whole() bool  { return p.end()-p.start() == p.Size }

// below returns the wanted pieces of a list.
func (p part) below(vault *objects.Vault) (parts []part, err error) {
	pieces, err := vault.List(p.Content)
	for _, c := range pieces {
		p.Content = c
		if !p.empty() {
			parts = append(parts, p)
		}
		p.Offset += c.Size
	}
	return parts, err
}
