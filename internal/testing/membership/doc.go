// Package membership plays seeded histories of changes to a view's members through the
// real package refs, and compares the outcome with the promises of docs/members.md.
package membership
