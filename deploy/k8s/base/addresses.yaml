# A Service for each pod, under the pod's name. Its address outlives the pod, so no cache of DNS can hide a new pod.
# Keep these in step with the replica counts. kustomization.yaml gives them their ports.
apiVersion: v1
kind: List
items:
  - apiVersion: v1
    kind: Service
    metadata: { name: synod-acceptor-0 }
    spec: { selector: { statefulset.kubernetes.io/pod-name: synod-acceptor-0 } }
  - apiVersion: v1
    kind: Service
    metadata: { name: synod-acceptor-1 }
    spec: { selector: { statefulset.kubernetes.io/pod-name: synod-acceptor-1 } }
  - apiVersion: v1
    kind: Service
    metadata: { name: synod-acceptor-2 }
    spec: { selector: { statefulset.kubernetes.io/pod-name: synod-acceptor-2 } }
  - apiVersion: v1
    kind: Service
    metadata: { name: synod-acceptor-3 }
    spec: { selector: { statefulset.kubernetes.io/pod-name: synod-acceptor-3 } }
  - apiVersion: v1
    kind: Service
    metadata: { name: synod-acceptor-4 }
    spec: { selector: { statefulset.kubernetes.io/pod-name: synod-acceptor-4 } }
  - apiVersion: v1
    kind: Service
    metadata: { name: synod-proposer-0 }
    spec: { selector: { statefulset.kubernetes.io/pod-name: synod-proposer-0 } }
  - apiVersion: v1
    kind: Service
    metadata: { name: synod-proposer-1 }
    spec: { selector: { statefulset.kubernetes.io/pod-name: synod-proposer-1 } }
  - apiVersion: v1
    kind: Service
    metadata: { name: synod-proposer-2 }
    spec: { selector: { statefulset.kubernetes.io/pod-name: synod-proposer-2 } }
  - apiVersion: v1
    kind: Service
    metadata: { name: synod-learner-0 }
    spec: { selector: { statefulset.kubernetes.io/pod-name: synod-learner-0 } }
  - apiVersion: v1
    kind: Service
    metadata: { name: synod-learner-1 }
    spec: { selector: { statefulset.kubernetes.io/pod-name: synod-learner-1 } }
  - apiVersion: v1
    kind: Service
    metadata: { name: synod-learner-2 }
    spec: { selector: { statefulset.kubernetes.io/pod-name: synod-learner-2 } }
