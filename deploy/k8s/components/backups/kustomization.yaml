# Regular backups to a volume of their own, and a pod to reach them with: see docs/kubernetes.md.
apiVersion: kustomize.config.k8s.io/v1alpha1
kind: Component
resources:
  - volume.yaml
  - cron-job.yaml
  - shell.yaml
components:
  - ../image
