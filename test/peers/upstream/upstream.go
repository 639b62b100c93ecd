// Package upstream names packages that no driver imports, so that `go mod tidy` keeps what they and their tests need.
package upstream

import (
	_ "k8s.io/apiextensions-apiserver/test/integration"
	_ "k8s.io/apiextensions-apiserver/test/integration/conversion"
	_ "k8s.io/pod-security-admission/policy"
)
