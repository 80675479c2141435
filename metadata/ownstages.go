package metadata

import (
	"slices"

	"github.com/ucdn/ucdn/internal/jsondoc"
	"github.com/ucdn/ucdn/mel"
)

// Stages are the processing stages that a router runs on its own requests and
// responses. They are kept apart from published metadata, so that no rewrite is
// applied twice. A nil *Stages has no rules.
type Stages struct {
	origin
	rules *ProcessingStages
	uses  mel.Uses
}

// LoadStages reads an MI.ProcessingStages object, or only its value, from a file.
func LoadStages(path string) (*Stages, error) {
	d := &decoder{readsFiles: true}
	return d.stages(d.open(path))
}

// DecodeStages is [LoadStages] for a document in memory. It opens no file.
func DecodeStages(name string, data []byte) (*Stages, error) {
	d := &decoder{}
	return d.stages(d.parse(name, data))
}

func (d *decoder) stages(root jsondoc.Node, ok bool) (*Stages, error) {
	s := &Stages{rules: &ProcessingStages{}}
	switch {
	case !ok || !root.Object():
	case root.Get("generic-metadata-type").Exists():
		if s.rules, ok = d.object(root).Value.(*ProcessingStages); !ok && d.report.Err() == nil {
			root.Errorf("expected MI.ProcessingStages")
		}
	default:
		d.decodeInto(root, s.rules)
	}
	if err := d.report.Err(); err != nil {
		return nil, err
	}
	for stage := range ClientResponse + 1 {
		for _, rule := range s.rules.rules(stage) {
			s.uses |= rule.uses()
			d.warnIfNotCarriedOut(stage, rule)
		}
	}
	s.origin = d.finish()
	return s, nil
}

func (d *decoder) warnIfNotCarriedOut(stage Stage, rule StageRules) {
	if stage == OriginRequest || stage == OriginResponse {
		d.report.Warnf("%s: a router has no origin, so it never runs this stage", rule.place)
		return
	}
	for _, action := range rule.StageMetadata {
		for _, o := range action.GenericMetadata {
			if stage != ClientRequest || findAccessLists([]Object{o}) == (accessLists{}) {
				d.report.Warnf("%s: %.60q has no effect: a router applies only ACLs, and only in client-request", rule.place, o.Type)
			}
		}
	}
}

func (r StageRules) uses() mel.Uses {
	var uses mel.Uses
	if r.Match != nil {
		uses = r.Match.Expression.Uses()
	}
	for _, action := range r.StageMetadata {
		if t := action.RequestTransform; t != nil {
			uses |= t.URI.uses() | t.Headers.uses()
		}
		if t := action.ResponseTransform; t != nil {
			uses |= t.Status.uses() | t.Headers.uses() | t.Synthetic.uses()
		}
	}
	return uses
}

func (s *SyntheticResponse) uses() mel.Uses {
	if s == nil {
		return 0
	}
	return s.Status.uses() | s.Body.uses() | (&HeaderTransform{added: s.Headers}).uses()
}

func (t *HeaderTransform) uses() mel.Uses {
	if t == nil {
		return 0
	}
	var uses mel.Uses
	for _, header := range t.added {
		uses |= header.Value.uses()
	}
	return uses
}

// Run applies one stage's rules to x, as [ProcessingStages.Run] does.
func (s *Stages) Run(stage Stage, x *Exchange) error { return s.orNone().rules.Run(stage, x) }

// Uses returns the inputs that the rules' expressions read.
func (s *Stages) Uses() mel.Uses { return s.orNone().uses }

// Warnings lists the faults that the file survived, and the rules that a router cannot carry out.
func (s *Stages) Warnings() []string { return slices.Clone(s.orNone().warnings) }

// Files lists the files that were read, the linked ones included.
func (s *Stages) Files() []string { return slices.Clone(s.orNone().files) }

// LocationRules returns every rule of the stages' location ACLs, for [NewLocator].
func (s *Stages) LocationRules() []*LocationRule { return slices.Clone(s.orNone().locationRules) }

var noStages Stages

func (s *Stages) orNone() *Stages {
	if s == nil {
		return &noStages
	}
	return s
}
