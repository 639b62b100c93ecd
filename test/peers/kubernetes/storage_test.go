package kubernetes

import (
	"context"
	"fmt"
	"path"
	"reflect"
	"runtime"
	"testing"

	"github.com/stretchr/testify/require"
	"k8s.io/apiserver/pkg/features"
	"k8s.io/apiserver/pkg/storage"
	"k8s.io/apiserver/pkg/storage/etcd3"
	suite "k8s.io/apiserver/pkg/storage/testing"
	"k8s.io/apiserver/pkg/util/feature"
	"k8s.io/component-base/featuregate"
	gates "k8s.io/component-base/featuregate/testing"

	"synod/test/peers/harness"
)

type storeTest = func(context.Context, *testing.T, storage.Interface)

// TestStorage runs every test that k8s.io/apiserver exports, each under the name of its function.
func TestStorage(t *testing.T) {
	ctx, endpoint := t.Context(), harness.Ask(t, "endpoints")[0]
	run := func(name string, test func(*testing.T, *store)) {
		t.Run(name, func(t *testing.T) { test(t, newStore(t, endpoint)) })
	}
	// A store reads some gates as it is made.
	runWith := func(gate featuregate.Feature, on bool, name string, test func(*testing.T, *store)) {
		t.Run(fmt.Sprintf("%s,%s=%t", name, gate, on), func(t *testing.T) {
			gates.SetFeatureGateDuringTest(t, feature.DefaultFeatureGate, gate, on)
			test(t, newStore(t, endpoint))
		})
	}
	// Once a cluster is compacted, tests that start from its first revision would fail.
	renew := func(action string) { endpoint = harness.Ask(t, action)[0] }

	for _, test := range []storeTest{
		suite.RunTestCreateWithTTL,
		suite.RunTestCreateWithKeyExist,
		suite.RunTestGet,
		suite.RunTestUnconditionalDelete,
		suite.RunTestConditionalDelete,
		suite.RunTestDeleteWithSuggestion,
		suite.RunTestDeleteWithSuggestionAndConflict,
		suite.RunTestDeleteWithConflict,
		suite.RunTestDeleteWithSuggestionOfDeletedObject,
		suite.RunTestValidateDeletionWithSuggestion,
		suite.RunTestValidateDeletionWithOnlySuggestionValid,
		suite.RunTestPreconditionalDeleteWithSuggestion,
		suite.RunTestPreconditionalDeleteWithOnlySuggestionPass,
		suite.RunTestGetListRecursivePrefix,
		suite.RunTestGuaranteedUpdateWithTTL,
		suite.RunTestGuaranteedUpdateWithConflict,
		suite.RunTestGuaranteedUpdateWithSuggestionAndConflict,
		suite.RunTestListPaging,
		suite.RunTestNamespaceScopedList,
		suite.RunTestKeySchema,
		suite.RunTestWatch,
		suite.RunTestDeleteTriggerWatch,
		suite.RunTestWatchFromNonZero,
		suite.RunTestDelayedWatchDelivery,
		suite.RunTestWatchContextCancel,
		suite.RunTestWatcherTimeout,
		suite.RunTestWatchDeleteEventObjectHaveLatestRV,
		suite.RunTestWatchInitializationSignal,
		suite.RunTestClusterScopedWatch,
		suite.RunTestNamespaceScopedWatch,
		suite.RunSendInitialEventsBackwardCompatibility,
	} {
		run(nameOf(test), func(t *testing.T, s *store) { test(ctx, t, s) })
	}
	for _, test := range []func(context.Context, *testing.T, suite.InterfaceWithPrefixTransformer){
		suite.RunTestListResourceVersionMatch,
		suite.RunTestGuaranteedUpdateChecksStoredData,
		suite.RunTestTransformationFailure,
		suite.RunTestWatchError,
		suite.RunWatchErrorIsBlockingFurtherEvents,
	} {
		run(nameOf(test), func(t *testing.T, s *store) { test(ctx, t, s) })
	}
	for _, test := range []func(context.Context, *testing.T, storage.Interface, suite.CallsValidation){
		suite.RunTestListContinuation,
		suite.RunTestListPaginationRareObject,
		suite.RunTestListContinuationWithFilter,
	} {
		run(nameOf(test), func(t *testing.T, s *store) { test(ctx, t, s, s.checkDecoded) })
	}
	run("RunTestCreate", func(t *testing.T, s *store) { suite.RunTestCreate(ctx, t, s, s.checkStored) })
	run("RunTestGuaranteedUpdate", func(t *testing.T, s *store) { suite.RunTestGuaranteedUpdate(ctx, t, s, s.checkStored) })
	run("RunTestGetListNonRecursive", func(t *testing.T, s *store) {
		suite.RunTestGetListNonRecursive(ctx, t, s.increaseRevision, s)
	})
	run("RunTestStats", func(t *testing.T, s *store) { suite.RunTestStats(ctx, t, s, s.codec, s, false) })
	run("RunTestStats,sizes", func(t *testing.T, s *store) {
		require.NoError(t, s.EnableResourceSizeEstimation(s.keys))
		suite.RunTestStats(ctx, t, s, s.codec, s, true)
	})
	run("RunTestOptionalWatchBookmarksWithCorrectResourceVersion", func(t *testing.T, s *store) {
		suite.RunTestOptionalWatchBookmarksWithCorrectResourceVersion(ctx, t, s.cached(t))
	})

	const unsafeDeletion = features.AllowUnsafeMalformedObjectDeletion
	runWith(unsafeDeletion, true, "RunTestDeleteWithConflictAndMissingExpectedTransformOrDecodeError", func(t *testing.T, s *store) {
		suite.RunTestDeleteWithConflictAndMissingExpectedTransformOrDecodeError(ctx, t, s, s.codec.broken.Store)
	})
	runWith(unsafeDeletion, true, "RunTestDeleteExpectedTransformOrDecodeError,transformer", func(t *testing.T, s *store) {
		suite.RunTestDeleteExpectedTransformOrDecodeError(ctx, t, s, s.breakTransformer)
	})
	runWith(unsafeDeletion, true, "RunTestDeleteExpectedTransformOrDecodeError,codec", func(t *testing.T, s *store) {
		suite.RunTestDeleteExpectedTransformOrDecodeError(ctx, t, s, s.codec.broken.Store)
	})
	runWith(unsafeDeletion, true, "RunTestDeleteWithSuggestionAndMissingExpectedTransformOrDecodeError", func(t *testing.T, s *store) {
		suite.RunTestDeleteWithSuggestionAndMissingExpectedTransformOrDecodeError(ctx, t, s)
	})
	runWith(unsafeDeletion, true, "RunTestWatchWithUnsafeDelete", func(t *testing.T, s *store) {
		suite.RunTestWatchWithUnsafeDelete(ctx, t, s, corruption())
	})
	runWith(unsafeDeletion, true, "RunTestGetListWithErrorAggregation", func(t *testing.T, s *store) {
		s.Interface = etcd3.NewStoreWithUnsafeCorruptObjectDeletion(s.Interface, pods)
		suite.RunTestGetListWithErrorAggregation(ctx, t, s, corruption())
	})
	runWith(unsafeDeletion, false, "RunTestGetListWithoutErrorAggregation", func(t *testing.T, s *store) {
		suite.RunTestGetListWithoutErrorAggregation(ctx, t, s, corruption())
	})

	for _, streamed := range []bool{false, true} {
		for _, test := range []storeTest{
			suite.RunWatchSemantics,
			suite.RunWatchSemanticInitialEventsExtended,
			suite.RunWatchListMatchSingle,
		} {
			runWith(features.EtcdRangeStream, streamed, nameOf(test), func(t *testing.T, s *store) { test(ctx, t, s) })
		}
		runWith(features.EtcdRangeStream, streamed, "RunTestConsistentList", func(t *testing.T, s *store) {
			suite.RunTestConsistentList(ctx, t, s, s.increaseRevision, false, true, false)
		})
		renew("renew")
		runWith(features.EtcdRangeStream, streamed, "RunTestList", func(t *testing.T, s *store) {
			suite.RunTestList(ctx, t, s, s.compact, false, s.lists)
			// A store whose stream is refused falls back on pages, and would pass.
			require.Equal(t, streamed, s.reads.GetStreamReadsAndReset() > 1, "lists were streamed")
		})
	}
	run("RunTestWatchFromZero", func(t *testing.T, s *store) { suite.RunTestWatchFromZero(ctx, t, s, s.compact) })
	run("RunTestListInconsistentContinuation", func(t *testing.T, s *store) {
		suite.RunTestListInconsistentContinuation(ctx, t, s, s.compact)
	})
	run("RunTestCompactRevision", func(t *testing.T, s *store) {
		suite.RunTestCompactRevision(ctx, t, s, s.increaseRevision, s.compact)
	})

	renew("renew/hurried")
	run("RunOptionalTestProgressNotify", func(t *testing.T, s *store) {
		suite.RunOptionalTestProgressNotify(ctx, t, s, s.increaseRevision)
	})
	run("RunTestWatchDispatchBookmarkEvents", func(t *testing.T, s *store) {
		suite.RunTestWatchDispatchBookmarkEvents(ctx, t, s, false)
	})
}

func nameOf(function any) string {
	return path.Ext(runtime.FuncForPC(reflect.ValueOf(function).Pointer()).Name())[1:]
}
