//go:build linux

package main

import (
	"encoding/json"
	"errors"
	"fmt"
	"io/fs"
	"os"
	"slices"
)

// results are by row. A row is replaced whole, so a ratio never spans two runs.
type results map[string]*result

type result struct {
	Date    string              `json:"date"`
	Machine string              `json:"machine"`
	Scale   float64             `json:"scale"`
	Sides   map[string]*outcome `json:"sides"`
}

type outcome struct {
	Version string  `json:"version,omitempty"`
	Problem string  `json:"problem,omitempty"`
	Slow    bool    `json:"slow,omitempty"` // so it was not repeated
	Figures figures `json:"figures,omitempty"`
}

type figures map[string][]sample

// sample is in seconds and bytes.
type sample struct {
	Value float64 `json:"value"`
	Peak  float64 `json:"peak,omitempty"`
	Wire  float64 `json:"wire,omitempty"`
}

func median(values []float64) float64 {
	sorted := slices.Sorted(slices.Values(values))
	return (sorted[len(sorted)/2] + sorted[(len(sorted)-1)/2]) / 2
}

// typical returns the medians of a figure, if it was measured.
func (r *result) typical(side, figure string) (s sample, ok bool) {
	if r == nil || r.Sides[side] == nil || len(r.Sides[side].Figures[figure]) == 0 {
		return s, false
	}
	var values, peaks, wires []float64
	for _, s := range r.Sides[side].Figures[figure] {
		values = append(values, s.Value)
		peaks = append(peaks, s.Peak)
		wires = append(wires, s.Wire)
	}
	return sample{median(values), median(peaks), median(wires)}, true
}

func load(path string) (results, error) {
	all := results{}
	data, err := os.ReadFile(path)
	if errors.Is(err, fs.ErrNotExist) {
		return all, nil
	}
	if err != nil {
		return nil, err
	}
	if err := json.Unmarshal(data, &all); err != nil {
		return nil, fmt.Errorf("%s: %w", path, err)
	}
	return all, nil
}

func (all results) save(path string) error {
	data, err := json.MarshalIndent(all, "", "\t")
	if err != nil || path == "" {
		return err
	}
	return replaceFile(path, string(data)+"\n")
}

func replaceFile(path, text string) error {
	if err := os.WriteFile(path+".new", []byte(text), 0o644); err != nil {
		return err
	}
	return os.Rename(path+".new", path)
}
