package telemetry

import (
	"context"
	"encoding/json"
	"net/url"
	"strconv"
	"strings"
	"sync"

	"github.com/ucdn/ucdn/internal/config"
	"github.com/ucdn/ucdn/internal/fetch"
)

// A queryReader asks the instant query API of Prometheus.
type queryReader struct {
	client   *fetch.Client
	settings *config.Prometheus
}

// read runs the queries side by side, so that a slow one does not age the others.
func (q *queryReader) read(ctx context.Context, metrics []string) (map[string]result, error) {
	var queries sync.WaitGroup
	var stamp result
	if q.settings.Timestamp != "" {
		queries.Go(func() { stamp = q.query(ctx, q.settings.Timestamp) })
	}
	answers := make([]result, len(metrics))
	for i, metric := range metrics {
		if query, ok := q.settings.Queries[metric]; ok {
			queries.Go(func() { answers[i] = q.query(ctx, query) })
		} else {
			answers[i] = failf(kindEmpty, "the config has no query for this metric")
		}
	}
	queries.Wait()

	results := map[string]result{}
	for i, r := range answers {
		if r.kind == kindOK && q.settings.Timestamp != "" {
			r = stamped(r, stamp)
		}
		results[metrics[i]] = r
	}
	return results, nil
}

func stamped(r, stamp result) result {
	if stamp.kind != kindOK {
		return failf(kindBadTime, "the timestamp query failed (%v)", stamp.problem)
	}
	var ok bool
	if r.at, ok = unixTime(stamp.value); !ok {
		return failf(kindBadTime, "the timestamp query gave %v, which is not a Unix time", stamp.value)
	}
	return r
}

func (q *queryReader) query(ctx context.Context, query string) result {
	u, err := url.Parse(q.settings.URL)
	if err != nil {
		return failf(kindUnreachable, "not a valid URL")
	}
	const api = "/api/v1/query"
	u.Path, u.RawPath = strings.TrimSuffix(strings.TrimSuffix(u.Path, "/"), api)+api, ""
	parameters := u.Query()
	parameters.Set("query", query)
	parameters.Set("timeout", strconv.FormatFloat(q.settings.Timeout.Seconds(), 'f', -1, 64))
	u.RawQuery = parameters.Encode()
	response, err := q.client.Do(ctx, fetch.Request{URL: u.String(), Accept: "application/json", Limit: maxSize})
	if err != nil {
		return resultOf(err)
	}
	return readAnswer(response)
}

type answer struct {
	Status    string   `json:"status"`
	ErrorType string   `json:"errorType"`
	Error     string   `json:"error"`
	Warnings  []string `json:"warnings"`
	Data      struct {
		ResultType string          `json:"resultType"`
		Result     json.RawMessage `json:"result"`
	} `json:"data"`
}

// A pair is the time of evaluation, which says nothing of the sample's age, and the value.
type pair [2]json.RawMessage

func readAnswer(response *fetch.Response) result {
	var a answer
	err := json.Unmarshal(response.Body, &a)
	switch {
	case a.Status == "error" && a.ErrorType == "timeout":
		return failf(kindHung, "Prometheus says: %s", a.Error)
	case a.Status == "error":
		return failf(kindRejected, "Prometheus says: %s", a.Error)
	case response.Err() != nil:
		return failf(kindRejected, "%v", response.Err())
	case err != nil || a.Status != "success":
		return failf(kindMalformed, "not an answer of the Prometheus query API")
	case len(a.Warnings) > 0:
		// Usage summed over the stores that did answer is too low.
		return failf(kindPartial, "Prometheus warns: %s", a.Warnings[0])
	case a.Data.ResultType == "scalar":
		var value pair
		if json.Unmarshal(a.Data.Result, &value) == nil {
			return value.result()
		}
	case a.Data.ResultType == "vector":
		return readVector(a.Data.Result)
	}
	return failf(kindMalformed, "the query gives a %.20q; it must give one series or a scalar", a.Data.ResultType)
}

func readVector(data json.RawMessage) result {
	var series []struct {
		Value pair `json:"value"`
	}
	switch err := json.Unmarshal(data, &series); {
	case err != nil:
		return failf(kindMalformed, "not an answer of the Prometheus query API")
	case len(series) == 0:
		return failf(kindEmpty, "the query matches no series")
	case len(series) > 1:
		return failf(kindAmbiguous, "the query gives %d series; put it in sum() or max()", len(series))
	}
	return series[0].Value.result()
}

func (p pair) result() result {
	value, err := strconv.ParseFloat(strings.Trim(string(p[1]), `"`), 64)
	if err != nil {
		return failf(kindMalformed, "the query gives no plain number")
	}
	return result{value: value}
}
