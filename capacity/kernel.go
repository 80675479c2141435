package capacity

import (
	"math"
	"slices"
)

// A delegation goes on costing for as long as its session lasts. A kernel is one
// guess at that: sessions of one fixed length, or of exponentially distributed
// lengths, which is a blend of fixed ones. A kernel's output is the rate of
// delegation averaged as such sessions would average it, so usage is a multiple
// of the right kernel's output.
const (
	lengthsPerOctave = 6
	octaves          = 14
	longestSession   = 1 << octaves // seconds, about 4.5 hours
	fixedKernels     = octaves*lengthsPerOctave + 1
	blendedKernels   = 2*(octaves-2) + 1 // means from 1 s to 68 minutes
	// Late kernels are for readings that are later than their dCDN says. They
	// reach back from 8 s to 68 minutes.
	shortestLate, longestLate = 3 * lengthsPerOctave, 12 * lengthsPerOctave
	lateKernels               = ((longestLate-shortestLate)/2 + 1) * len(lateSteps)
	kernelCount               = fixedKernels + blendedKernels + lateKernels

	// windowSlices is the number of parts in which a reading's period is sampled.
	windowSlices = 8
)

// lateSteps are the delays of the late kernels, in steps below their reach: an
// eighth of it, a quarter, a half and four fifths.
var lateSteps = [...]int{18, 12, 6, 2}

type kernel struct {
	mean  float64 // session length
	reach float64 // the age beyond which a delegation hardly counts
	parts []kernelPart
}

type kernelPart struct {
	fixed  int // index of a fixed kernel
	weight float64
}

// outputs holds one figure for each kernel.
type outputs [kernelCount]float64

var kernels = makeKernels()

func fixedLength(i float64) float64 { return math.Exp2(i / lengthsPerOctave) }

// fixedKernel is the index of the shortest fixed kernel of at least that length.
func fixedKernel(length float64) int {
	return min(int(math.Ceil(math.Log2(length)*lengthsPerOctave)), fixedKernels-1)
}

func makeKernels() (all [kernelCount]kernel) {
	for i := range fixedKernels {
		length := fixedLength(float64(i))
		all[i] = kernel{mean: length, reach: length, parts: []kernelPart{{i, 1}}}
	}
	for i := range blendedKernels {
		all[fixedKernels+i] = exponentialKernel(math.Exp2(float64(i) / 2))
	}
	next := fixedKernels + blendedKernels
	for reach := shortestLate; reach <= longestLate; reach += 2 {
		for _, steps := range lateSteps {
			all[next] = lateKernel(reach-steps, reach)
			next++
		}
	}
	return all
}

// lateKernel is the difference of two fixed kernels: fixed sessions, seen late.
func lateKernel(delay, reach int) kernel {
	short, long := fixedLength(float64(delay)), fixedLength(float64(reach))
	length := long - short
	return kernel{mean: length, reach: long, parts: []kernelPart{{reach, long / length}, {delay, -short / length}}}
}

func exponentialKernel(mean float64) kernel {
	// The part of all usage that is due to sessions longer than length.
	longer := func(length float64) float64 { return (1 + length/mean) * math.Exp(-length/mean) }
	k := kernel{mean: mean, reach: 3 * mean}
	left := 1.0
	for i := 0; left > 0; i++ {
		next := longer(fixedLength(float64(i) + 0.5))
		if next < 1e-3 || i == fixedKernels-1 {
			next = 0
		}
		if left-next >= 1e-3 || next == 0 {
			k.parts = append(k.parts, kernelPart{i, left - next})
			left = next
		}
	}
	return k
}

// output is the kernel's output at time t if nothing were delegated after the
// history ends.
func (k *kernel) output(h *history, t float64) (rate float64) {
	total := h.at(t)
	for _, p := range k.parts {
		length := kernels[p.fixed].mean
		rate += p.weight * (total - h.at(t-length)) / length
	}
	return max(0, rate)
}

// filled is the fraction of its final output that the kernel reaches after so
// many seconds of a steady rate.
func (k *kernel) filled(seconds float64) (fraction float64) {
	for _, p := range k.parts {
		fraction += p.weight * min(1, seconds/kernels[p.fixed].mean)
	}
	return max(fraction, min(1, seconds/k.reach))
}

// outputsOver gives every kernel's output over the period that ends at end,
// reduced as the dCDN reduces its own samples: to the mean or to a percentile.
func outputsOver(h *history, end float64, t timing) (x outputs) {
	var sampled [kernelCount][windowSlices]float64
	step := t.granularity / windowSlices
	for s := range windowSlices {
		middle := end - (float64(s)+0.5)*step
		total := h.at(middle)
		for i := range fixedKernels {
			length := kernels[i].mean
			if length >= step {
				sampled[i][s] = (total - h.at(middle-length)) / length
			} else { // a point sample would miss most of the slice
				last := middle + (step-length)/2
				sampled[i][s] = (h.at(last) - h.at(last-step)) / step
			}
		}
	}
	for i := fixedKernels; i < kernelCount; i++ {
		for _, p := range kernels[i].parts {
			for s := range windowSlices {
				sampled[i][s] += p.weight * sampled[p.fixed][s]
			}
		}
	}
	for i := range x {
		// A late kernel's parts cancel, but for rounding.
		if rate := reduce(&sampled[i], t.percentile); rate > 1e-6 {
			x[i] = rate
		}
	}
	return x
}

func reduce(samples *[windowSlices]float64, percentile int) (result float64) {
	if percentile == 0 {
		for _, v := range samples {
			result += v / windowSlices
		}
		return result
	}
	slices.Sort(samples[:])
	position := clamp(float64(percentile)/100*windowSlices-0.5, 0, windowSlices-1)
	below := min(int(position), windowSlices-2)
	return samples[below] + (samples[below+1]-samples[below])*(position-float64(below))
}
