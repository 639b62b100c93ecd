package harness

import (
	"sync"
	"sync/atomic"
	"testing"
	"time"
)

// Workers repeat a step each, in the background.
type Workers struct {
	// Steps counts the steps that succeeded.
	Steps   atomic.Int64
	stopped atomic.Bool
	running sync.WaitGroup
}

// Repeat starts `count` workers. A step that fails, as one may while a process dies, is logged.
func Repeat(t *testing.T, count int, step func(worker int) error) *Workers {
	workers := &Workers{}
	for worker := range count {
		workers.running.Go(func() {
			for !workers.stopped.Load() {
				if err := step(worker); err != nil {
					t.Log(err)
				} else {
					workers.Steps.Add(1)
				}
				time.Sleep(10 * time.Millisecond)
			}
		})
	}
	t.Cleanup(workers.Stop)
	return workers
}

// Stop waits for the steps under way.
func (workers *Workers) Stop() {
	workers.stopped.Store(true)
	workers.running.Wait()
}
