package router

// These hashes have no seed and must not change: nodes of any version agree on
// a viewer's dCDN through them.

// hashText is FNV-1a, mixed.
func hashText(text string) uint64 {
	hash := uint64(14695981039346656037)
	for i := range len(text) {
		hash = (hash ^ uint64(text[i])) * 1099511628211
	}
	return mix(hash)
}

// mix is the finaliser of SplitMix64.
func mix(x uint64) uint64 {
	x = (x ^ x>>30) * 0xbf58476d1ce4e5b9
	x = (x ^ x>>27) * 0x94d049bb133111eb
	return x ^ x>>31
}

// unit hashes x to a number strictly between 0 and 1.
func unit(x uint64) float64 { return (float64(int64(mix(x)>>12)) + 0.5) / (1 << 52) }
