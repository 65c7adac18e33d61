package exchange

import "errors"

// What can be wrong with a bundle, for callers that have to tell these apart.
var (
	ErrBundleCut     = errors.New("the bundle is cut short")
	ErrBundleDamaged = errors.New("the bundle is damaged")
	ErrBundlePartial = errors.New("the bundle builds on records that this home lacks")
	ErrBundleForeign = errors.New("this home is no member of the bundle's view")
)
