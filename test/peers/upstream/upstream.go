// Package upstream names packages that no driver imports, so that `go mod tidy` keeps what they and their tests need.
package upstream

import (
	_ "github.com/anishathalye/porcupine"
	_ "go.etcd.io/etcd/client/v3/concurrency"
	_ "go.etcd.io/etcd/tests/v3/robustness/traffic"
	_ "k8s.io/api/core/v1"
	_ "k8s.io/apiextensions-apiserver/test/integration"
	_ "k8s.io/apiextensions-apiserver/test/integration/conversion"
	_ "k8s.io/apiserver/pkg/storage/etcd3"
	_ "k8s.io/apiserver/pkg/storage/testing"
	_ "k8s.io/client-go/dynamic/dynamicinformer"
	_ "k8s.io/pod-security-admission/policy"
)
