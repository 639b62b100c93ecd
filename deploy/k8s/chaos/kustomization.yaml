# Runs `synod chaos` once against the cluster in this namespace. It deletes pods.
apiVersion: kustomize.config.k8s.io/v1beta1
kind: Kustomization
namespace: synod
resources:
  - rbac.yaml
  - job.yaml
components:
  - ../components/image
