package footprint

// A short footprint can stand for a large part of a database, so the size of
// an advertisement does not bound what it costs.
const (
	maxKeptEdges       = 50_000_000
	maxSteps           = 1_000_000_000 // a step is one edge written
	stepsPerEvaluation = 4
)

// budget counts the sets that an advertisement keeps, cached or not, and the
// work that was really done for it.
type budget struct {
	kept             map[*Set]bool
	keptEdges, steps int
}

func newBudget() *budget { return &budget{kept: map[*Set]bool{}} }

func (b *budget) keep(sets ...*Set) {
	for _, set := range sets {
		if !b.kept[set] {
			b.kept[set] = true
			b.keptEdges += set.edges()
		}
	}
}

func (b *budget) exhausted() bool { return b.keptEdges > maxKeptEdges || b.steps > maxSteps }
