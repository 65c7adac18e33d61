package gateway

import (
	"net/http"
	"strings"
)

// cutETag takes one entity tag, with its quotes and any W/, from the start of s.
func cutETag(s string) (tag, rest string, ok bool) {
	inside, opened := strings.CutPrefix(strings.TrimPrefix(s, "W/"), `"`)
	_, rest, closed := strings.Cut(inside, `"`)
	if !opened || !closed {
		return "", s, false
	}
	return s[:len(s)-len(rest)], rest, true
}

// parseETags reads If-Match or If-None-Match. A write must never go ahead because its
// condition could not be read, so an empty header is an error too.
func parseETags(s string) (tags []string, err error) {
	if strings.TrimSpace(s) == "*" {
		return []string{"*"}, nil
	}
	for {
		s = strings.TrimLeft(s, " \t,")
		if s == "" && len(tags) > 0 {
			return tags, nil
		}
		tag, rest, ok := cutETag(s)
		if !ok {
			return nil, refuse(http.StatusBadRequest, "If-Match and If-None-Match take *, or versions in double quotes")
		}
		tags = append(tags, tag)
		s = rest
	}
}

// ifList is one alternative of the If header of RFC 4918. It holds if all its terms do.
type ifList struct {
	// resource is a URL, or empty for that of the request.
	resource string
	terms    []ifTerm
}

// ifTerm has a lock token or an entity tag.
type ifTerm struct {
	not   bool
	token lockToken
	etag  string
}

const maxIfLists = 64

var errBadIf = refuse(http.StatusBadRequest, "the If header is malformed, or has more than %d lists", maxIfLists)

func parseIf(s string) (lists []ifList, err error) {
	resource := ""
	for {
		s = strings.TrimLeft(s, " \t")
		if s == "" && len(lists) > 0 {
			return lists, nil
		}
		if url, rest, ok := cutBracketed(s); ok {
			resource = url
			s = strings.TrimLeft(rest, " \t")
		}
		inside, ok := strings.CutPrefix(s, "(")
		if !ok || len(lists) == maxIfLists {
			return nil, errBadIf
		}
		list := ifList{resource: resource}
		list.terms, s, ok = cutTerms(inside)
		if !ok {
			return nil, errBadIf
		}
		lists = append(lists, list)
	}
}

// cutTerms takes the terms of a list, and its closing parenthesis.
func cutTerms(s string) (terms []ifTerm, rest string, ok bool) {
	for {
		s = strings.TrimLeft(s, " \t")
		if rest, closed := strings.CutPrefix(s, ")"); closed {
			return terms, rest, len(terms) > 0
		}
		var term ifTerm
		if len(s) >= 3 && strings.EqualFold(s[:3], "not") {
			term.not = true
			s = strings.TrimLeft(s[3:], " \t")
		}
		if token, rest, ok := cutBracketed(s); ok {
			term.token = lockToken(token)
			s = rest
		} else {
			inside, opened := strings.CutPrefix(s, "[")
			tag, rest, isTag := cutETag(inside)
			rest, closed := strings.CutPrefix(rest, "]")
			if !opened || !isTag || !closed {
				return nil, "", false
			}
			term.etag = tag
			s = rest
		}
		terms = append(terms, term)
	}
}

// cutBracketed takes <text> from the start of s.
func cutBracketed(s string) (text, rest string, ok bool) {
	inside, opened := strings.CutPrefix(s, "<")
	if !opened {
		return "", s, false
	}
	text, rest, closed := strings.Cut(inside, ">")
	return text, rest, closed && text != ""
}
