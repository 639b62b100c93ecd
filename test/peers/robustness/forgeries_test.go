package robustness

import (
	"slices"
	"testing"

	"github.com/anishathalye/porcupine"
	"go.etcd.io/etcd/tests/v3/robustness/model"
	"go.etcd.io/etcd/tests/v3/robustness/report"
)

// withStaleRead answers a read as the same client's same read was answered before, although it had seen later revisions.
func withStaleRead(t *testing.T, reports []report.ClientReport) []report.ClientReport {
	return withForgedRead(t, reports, func(read porcupine.Operation, before []porcupine.Operation) any {
		asked := read.Input.(model.EtcdRequest).Range
		if asked.Revision != 0 || len(before) == 0 {
			return nil
		}
		seen := before[len(before)-1].Output.(model.MaybeEtcdResponse).Revision
		for _, earlier := range before {
			request, response := earlier.Input.(model.EtcdRequest), earlier.Output.(model.MaybeEtcdResponse)
			if request.Range != nil && *request.Range == *asked && response.Range != nil && response.Revision < seen {
				return response
			}
		}
		return nil
	})
}

// withWrongOldValue changes a value in the answer to a read of an old revision.
func withWrongOldValue(t *testing.T, reports []report.ClientReport) []report.ClientReport {
	return withForgedRead(t, reports, func(read porcupine.Operation, _ []porcupine.Operation) any {
		revision, response := read.Input.(model.EtcdRequest).Range.Revision, read.Output.(model.MaybeEtcdResponse)
		if revision == 0 || revision == response.Revision || len(response.Range.KVs) == 0 {
			return nil
		}
		response.Range = &model.RangeResponse{KVs: slices.Clone(response.Range.KVs), Count: response.Range.Count}
		response.Range.KVs[0].Value = model.ToValueOrHash("forged")
		return response
	})
}

// withForgedRead replaces the answer of the first successful read for which `forge` has another.
func withForgedRead(t *testing.T, reports []report.ClientReport, forge func(read porcupine.Operation, before []porcupine.Operation) any) []report.ClientReport {
	reports = slices.Clone(reports)
	for client, each := range reports {
		for index, operation := range each.KeyValue {
			if operation.Output.(model.MaybeEtcdResponse).Range == nil {
				continue
			}
			if forged := forge(operation, each.KeyValue[:index]); forged != nil {
				reports[client].KeyValue = slices.Clone(each.KeyValue)
				reports[client].KeyValue[index].Output = forged
				return reports
			}
		}
	}
	t.Fatal("the history has no read to forge")
	return nil
}

// withLostEvent drops a response from the middle of a watch.
func withLostEvent(t *testing.T, reports []report.ClientReport) []report.ClientReport {
	reports = slices.Clone(reports)
	empty := func(response model.WatchResponse) bool { return len(response.Events) == 0 }
	for client, each := range reports {
		for index, watch := range each.Watch {
			if len(watch.Responses) >= 3 && !slices.ContainsFunc(watch.Responses[:3], empty) {
				reports[client].Watch = slices.Clone(each.Watch)
				reports[client].Watch[index].Responses = slices.Concat(watch.Responses[:1], watch.Responses[2:])
				return reports
			}
		}
	}
	t.Fatal("the history has no watch to forge")
	return nil
}
