package kubernetes

import (
	"context"
	"fmt"
	"path"
	"strconv"
	"sync"
	"sync/atomic"
	"testing"
	"time"

	"github.com/stretchr/testify/assert"
	"github.com/stretchr/testify/require"
	clientv3 "go.etcd.io/etcd/client/v3"
	apiextensions "k8s.io/apiextensions-apiserver/pkg/apis/apiextensions/v1"
	"k8s.io/apiextensions-apiserver/pkg/client/clientset/clientset"
	"k8s.io/apiextensions-apiserver/test/integration/fixtures"
	apierrors "k8s.io/apimachinery/pkg/api/errors"
	metav1 "k8s.io/apimachinery/pkg/apis/meta/v1"
	"k8s.io/apimachinery/pkg/apis/meta/v1/unstructured"
	"k8s.io/apimachinery/pkg/types"
	"k8s.io/client-go/dynamic"
	"k8s.io/client-go/dynamic/dynamicinformer"
	"k8s.io/client-go/tools/cache"

	"synod/test/peers/harness"
)

const (
	writers        = 4
	updatesPerLife = 3
)

func TestInformerThroughKills(t *testing.T) {
	w := newWorkload(t)
	w.writeThrough(func(work func()) { harness.KillInTurn(t, work) })
	w.check()
}

func TestMoveBySnapshot(t *testing.T) {
	w := newWorkload(t)
	w.writeThrough(func(work func()) { work() })
	before := w.check()

	w.server.stop()
	w.server.start(t, harness.Ask(t, "move"))
	require.Equal(t, before, w.check())
	// The informer may have to list again, which would fold together the events of objects that change meanwhile.
	w.create("first-after-the-move")
	w.check()

	w.writeThrough(func(work func()) {
		work()
		harness.Ask(t, "kill/leader")
		work()
	})
	for name := range before {
		w.update(name, "after the move")
	}
	w.check()
}

// workload writes custom objects through an API server, and keeps what one informer sees of them.
type workload struct {
	t        *testing.T
	server   apiServer
	objects  dynamic.ResourceInterface
	keys     string
	informer cache.SharedIndexInformer
	lives    atomic.Int64

	mutex sync.Mutex
	// The events of each object, in order.
	written, seen map[string][]string
}

func newWorkload(t *testing.T) *workload {
	w := &workload{t: t, written: map[string][]string{}, seen: map[string][]string{}}
	w.server.start(t, harness.Ask(t, "endpoints"))
	t.Cleanup(w.server.stop)
	client := dynamic.NewForConfigOrDie(w.server.config())
	definition := fixtures.NewNoxuV1CustomResourceDefinition(apiextensions.ClusterScoped)
	_, err := fixtures.CreateNewV1CustomResourceDefinition(definition, clientset.NewForConfigOrDie(w.server.config()), client)
	require.NoError(t, err)
	resource := fixtures.GetGroupVersionResourcesOfCustomResource(definition)[0]
	w.objects, w.keys = client.Resource(resource), path.Join(storagePrefix, resource.Group, resource.Resource)+"/"

	w.informer = dynamicinformer.NewFilteredDynamicInformer(client, resource, "", 0, nil, nil).Informer()
	_, err = w.informer.AddEventHandler(cache.ResourceEventHandlerFuncs{
		AddFunc: func(object any) { w.note(w.seen, meta(object).GetName(), "created") },
		UpdateFunc: func(old, object any) {
			// A new list repeats every object as it is.
			if meta(old).GetResourceVersion() != meta(object).GetResourceVersion() {
				w.note(w.seen, meta(object).GetName(), meta(object).GetAnnotations()["step"])
			}
		},
		DeleteFunc: func(object any) {
			name, _ := cache.DeletionHandlingMetaNamespaceKeyFunc(object)
			w.note(w.seen, name, "deleted")
		},
	})
	require.NoError(t, err)
	go w.informer.RunWithContext(t.Context())
	harness.Until(t, "the informer has listed", w.informer.HasSynced)
	return w
}

func meta(object any) metav1.Object { return object.(*unstructured.Unstructured) }

func (w *workload) note(events map[string][]string, name, event string) {
	w.mutex.Lock()
	defer w.mutex.Unlock()
	events[name] = append(events[name], event)
}

// writeThrough creates, updates and deletes objects while `faults` runs. Every third object stays.
func (w *workload) writeThrough(faults func(work func())) {
	workers := harness.Repeat(w.t, writers, func(int) error {
		life := w.lives.Add(1)
		name := fmt.Sprint("object-", life)
		w.create(name)
		for step := range updatesPerLife {
			w.update(name, fmt.Sprint("update ", step))
		}
		if life%3 != 0 {
			w.write(name, "deleted", apierrors.IsNotFound, func(ctx context.Context) error {
				return w.objects.Delete(ctx, name, metav1.DeleteOptions{})
			})
		}
		return nil
	})
	defer workers.Stop()
	faults(func() { harness.Advance(w.t, "the writers", workers.Steps.Load, 20) })
}

func (w *workload) create(name string) {
	w.write(name, "created", apierrors.IsAlreadyExists, func(ctx context.Context) error {
		_, err := w.objects.Create(ctx, fixtures.NewNoxuInstance("", name), metav1.CreateOptions{})
		return err
	})
}

// update changes nothing if it is repeated, and then makes no event.
func (w *workload) update(name, step string) {
	patch := fmt.Appendf(nil, `{"metadata": {"annotations": {"step": %q}}}`, step)
	w.write(name, step, func(error) bool { return false }, func(ctx context.Context) error {
		_, err := w.objects.Patch(ctx, name, types.MergePatchType, patch, metav1.PatchOptions{})
		return err
	})
}

// write repeats a call until it succeeds, or until an error shows that an earlier try did.
func (w *workload) write(name, event string, alreadyDone func(error) bool, call func(context.Context) error) {
	for try, start := 0, time.Now(); time.Since(start) < harness.Patience; try++ {
		err := call(w.t.Context())
		if err == nil || try > 0 && alreadyDone(err) {
			w.note(w.written, name, event)
			return
		}
		w.t.Logf("%s, %s: %v", name, event, err)
		time.Sleep(50 * time.Millisecond)
	}
	w.t.Errorf("%s, %s: gave up", name, event)
}

// check requires that the informer saw each write once and in order, and that its cache, a list and the cluster's own
// keys agree. It returns the objects by name.
func (w *workload) check() map[string]any {
	t := w.t
	require.EventuallyWithT(t, func(t *assert.CollectT) {
		w.mutex.Lock()
		defer w.mutex.Unlock()
		for name, events := range w.written {
			require.Equal(t, events, w.seen[name], "the events of %s", name)
		}
		require.Len(t, w.seen, len(w.written))
	}, harness.Patience, 50*time.Millisecond)

	list, err := w.objects.List(t.Context(), metav1.ListOptions{})
	require.NoError(t, err)
	listed, cached, versions := map[string]any{}, map[string]any{}, map[string]string{}
	for _, object := range list.Items {
		listed[object.GetName()], versions[w.keys+object.GetName()] = &object, object.GetResourceVersion()
	}
	for _, object := range w.informer.GetStore().List() {
		cached[meta(object).GetName()] = object
	}
	require.NotEmpty(t, listed)
	require.Equal(t, listed, cached)

	// The list and the informer both come from the server's watch cache, so ask the cluster too.
	client := harness.Connect(t, clientv3.Config{Endpoints: harness.Ask(t, "endpoints")})
	stored, err := client.Get(t.Context(), w.keys, clientv3.WithPrefix())
	require.NoError(t, err)
	revisions := map[string]string{}
	for _, entry := range stored.Kvs {
		revisions[string(entry.Key)] = strconv.FormatInt(entry.ModRevision, 10)
	}
	require.Equal(t, revisions, versions)

	events := 0
	for _, each := range w.written {
		events += len(each)
	}
	t.Logf("informer: %d events, %d objects left", events, len(listed))
	return listed
}
