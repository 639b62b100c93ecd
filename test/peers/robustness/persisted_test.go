package robustness

import (
	"fmt"
	"slices"
	"time"

	"github.com/anishathalye/porcupine"
	"go.etcd.io/etcd/tests/v3/robustness/model"
	"go.etcd.io/etcd/tests/v3/robustness/report"
)

// persistedRequests lists the requests that took effect, in order. Without that list etcd's checks skip watches and
// reads of old revisions. etcd takes it from its log on disk. Here each revision that a watch saw must be explained
// by one client's request, as the model executes it, which works on any server.
func persistedRequests(reports []report.ClientReport, witnessed model.WatchOperation) ([]model.EtcdRequest, error) {
	var all, acknowledged, unknown, unknownRevocations []porcupine.Operation
	var persisted, compactions []model.EtcdRequest
	for _, each := range reports {
		all = append(all, each.KeyValue...)
	}
	for _, operation := range all {
		request, failed := operation.Input.(model.EtcdRequest), operation.Output.(model.MaybeEtcdResponse).Error != ""
		switch {
		case request.IsRead():
		case request.Type == model.LeaseGrant:
			// These make no revision, and only have to come before the lease is used.
			persisted = append(persisted, request)
		case request.Type == model.Compact:
			// No event tells whether one that failed took effect. Listing it leaves that open.
			if failed {
				compactions = append(compactions, request)
			}
		case failed && request.Type == model.LeaseRevoke:
			// A deletion can explain the same event, and comes first since it leaves the lease for later puts.
			unknownRevocations = append(unknownRevocations, operation)
		case failed:
			unknown = append(unknown, operation)
		default:
			acknowledged = append(acknowledged, operation)
		}
	}

	state := model.DeterministicModel(model.ModelKeys(all)).Init().(model.EtcdState)
	for _, grant := range persisted {
		state, _ = state.Step(grant)
	}
	writes := slices.Concat(acknowledged, unknown, unknownRevocations)
	for _, response := range witnessed.Responses {
		for events := response.Events; len(events) > 0; {
			count := 1
			for count < len(events) && events[count].Revision == events[0].Revision {
				count++
			}
			found := slices.IndexFunc(writes, func(write porcupine.Operation) bool {
				return time.Duration(write.Call) < response.Time && explains(write, state, events[:count])
			})
			if found < 0 {
				return nil, fmt.Errorf("no request leads from revision %d to %+v", state.Revision, events[:count])
			}
			request := writes[found].Input.(model.EtcdRequest)
			persisted = append(persisted, request)
			state, _ = state.Step(request)
			writes, events = slices.Delete(writes, found, found+1), events[count:]
		}
	}
	return append(persisted, compactions...), nil
}

// explains tells whether a write, executed in this state, gives the response that it got and one revision's events.
func explains(write porcupine.Operation, state model.EtcdState, events []model.WatchEvent) bool {
	response, revision := write.Output.(model.MaybeEtcdResponse), events[0].Revision
	if response.Error == "" && response.Revision != revision {
		return false
	}
	next, expected := state.Step(write.Input.(model.EtcdRequest))
	if next.Revision != revision || response.Error == "" && !model.Match(response, expected) {
		return false
	}
	return !slices.ContainsFunc(events, func(event model.WatchEvent) bool {
		value, exists := next.GetValue(event.Key)
		return exists != (event.Type == model.PutOperation) || exists && value.Value != event.Value
	})
}
