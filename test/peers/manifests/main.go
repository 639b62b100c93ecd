// Checks a JSON array of manifests on standard input as an API server would: decodes each strictly into Kubernetes' own
// types, and holds each pod template against restricted Pod Security. It prints each objection, and then fails.
package main

import (
	"encoding/json"
	"fmt"
	"os"

	appsv1 "k8s.io/api/apps/v1"
	batchv1 "k8s.io/api/batch/v1"
	corev1 "k8s.io/api/core/v1"
	networkingv1 "k8s.io/api/networking/v1"
	policyv1 "k8s.io/api/policy/v1"
	rbacv1 "k8s.io/api/rbac/v1"
	"k8s.io/apimachinery/pkg/runtime"
	serializer "k8s.io/apimachinery/pkg/runtime/serializer/json"
	"k8s.io/pod-security-admission/api"
	"k8s.io/pod-security-admission/policy"
)

// The oldest Kubernetes that the manifests are written for, and the newest that the library knows.
var versions = []api.Version{api.MajorMinorVersion(1, 27), api.LatestVersion()}

func main() {
	scheme := runtime.NewScheme()
	groups := runtime.NewSchemeBuilder(appsv1.AddToScheme, batchv1.AddToScheme, corev1.AddToScheme,
		networkingv1.AddToScheme, policyv1.AddToScheme, rbacv1.AddToScheme)
	must(groups.AddToScheme(scheme))
	decoder := serializer.NewSerializerWithOptions(serializer.DefaultMetaFactory, scheme, scheme,
		serializer.SerializerOptions{Strict: true})
	evaluator, err := policy.NewEvaluator(policy.DefaultChecks(), nil)
	must(err)
	var manifests []json.RawMessage
	must(json.NewDecoder(os.Stdin).Decode(&manifests))

	pods, objections := 0, 0
	for index, manifest := range manifests {
		object, kind, err := decoder.Decode(manifest, nil, nil)
		if err != nil {
			objections++
			fmt.Printf("object %d (%v): %v\n", index, kind, err)
			continue
		}
		template := podTemplate(object)
		if template == nil {
			continue
		}
		pods++
		for _, version := range versions {
			level := api.LevelVersion{Level: api.LevelRestricted, Version: version}
			result := policy.AggregateCheckResults(evaluator.EvaluatePod(level, &template.ObjectMeta, &template.Spec))
			if !result.Allowed {
				objections++
				fmt.Printf("object %d (%v) violates %v: %s\n", index, kind, level, result.ForbiddenDetail())
			}
		}
	}
	if objections > 0 {
		os.Exit(1)
	}
	fmt.Printf("%d objects, %d pod templates\n", len(manifests), pods)
}

func podTemplate(object runtime.Object) *corev1.PodTemplateSpec {
	switch it := object.(type) {
	case *appsv1.StatefulSet:
		return &it.Spec.Template
	case *appsv1.Deployment:
		return &it.Spec.Template
	case *batchv1.Job:
		return &it.Spec.Template
	case *batchv1.CronJob:
		return &it.Spec.JobTemplate.Spec.Template
	}
	return nil
}

func must(err error) {
	if err != nil {
		fmt.Fprintln(os.Stderr, err)
		os.Exit(2)
	}
}
