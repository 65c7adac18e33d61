// Package graph draws the lanes beside a history, in the manner of
// git log --graph. It streams: memory grows only with the number of lanes.
package graph

import (
	"bytes"
	"slices"
	"strings"
)

// Graph remembers the lanes that are open. The zero value is ready to use.
type Graph struct {
	edges []edge // left to right, as they leave the last node's line
	ended bool   // the last node had no parents and no lane to its right
}

// edge leads from a column down to a node that is still to come.
type edge struct {
	column int
	to     string
}

// Next places a node, which must come before its parents. Print the lines of
// before, then node and the node's first line, then cont before each further
// line. Both prefixes have the same width and end in a space.
func (g *Graph) Next(id string, parents []string) (before []string, node, cont string) {
	before = g.spread()
	lanes, lines := g.gather()
	before = append(before, lines...)

	at := slices.Index(lanes, id)
	if at < 0 {
		if g.ended && len(before) == 0 {
			// Right below a root, a new tip would look like its parent.
			before = append(before, strings.TrimRight(strings.Repeat("| ", len(lanes)), " "))
		}
		at = len(lanes)
		lanes = append(lanes, id)
	}
	g.edges = g.edges[:0]
	g.ended = len(parents) == 0 && at == len(lanes)-1
	for column, to := range lanes {
		if column != at {
			g.edges = append(g.edges, edge{column, to})
			continue
		}
		for i, parent := range parents {
			if !slices.Contains(parents[:i], parent) {
				g.edges = append(g.edges, edge{column, parent})
			}
		}
	}

	left, right := strings.Repeat("| ", at), strings.Repeat("| ", len(lanes)-at-1)
	if len(parents) == 0 {
		return before, left + "* " + right, left + "  " + right
	}
	return before, left + "* " + right, left + "| " + right
}

// spread moves edges right until each parent of a merge has its own column.
func (g *Graph) spread() []string {
	return g.move(func(i int) int { return max(i, g.edges[i].column) })
}

// gather moves edges left, to join those that lead to one node and to close
// gaps. It returns the node that each column then leads to.
func (g *Graph) gather() (lanes, lines []string) {
	columns := make(map[string]int, len(g.edges))
	for _, e := range g.edges {
		if _, ok := columns[e.to]; !ok {
			columns[e.to] = len(lanes)
			lanes = append(lanes, e.to)
		}
	}
	return lanes, g.move(func(i int) int { return columns[g.edges[i].to] })
}

// move draws lines, a column at a time, until each edge has reached its goal.
func (g *Graph) move(goal func(i int) int) (lines []string) {
	for {
		line, moved := bytes.Repeat([]byte(" "), 2*len(g.edges)+2), false
		for i := range g.edges {
			switch e := &g.edges[i]; {
			case e.column < goal(i):
				line[2*e.column+1], moved = '\\', true
				e.column++
			case e.column > goal(i):
				line[2*e.column-1], moved = '/', true
				e.column--
			default:
				line[2*e.column] = '|'
			}
		}
		if !moved {
			return lines
		}
		lines = append(lines, string(bytes.TrimRight(line, " ")))
	}
}
