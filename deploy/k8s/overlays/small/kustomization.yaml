# 3 acceptors, 2 proposers and 2 learners, for kind or minikube.
apiVersion: kustomize.config.k8s.io/v1beta1
kind: Kustomization
namespace: synod
resources:
  - ../../base
components:
  - ../../components/small
