# The manifests are in base/ because kustomize lets no overlay build on a folder that contains it.
apiVersion: kustomize.config.k8s.io/v1beta1
kind: Kustomization
resources:
  - base
