# The one place that names the image, for the cluster in every overlay, the backups and the chaos Job.
apiVersion: kustomize.config.k8s.io/v1alpha1
kind: Component
images:
  - name: synod
    newName: synod
    newTag: local
