apiVersion: apps/v1
kind: StatefulSet
metadata:
  name: synod-acceptor
  labels:
    app.kubernetes.io/name: synod
    app.kubernetes.io/component: acceptor
spec:
  serviceName: synod-acceptor
  replicas: 5
  selector:
    matchLabels:
      app.kubernetes.io/name: synod
      app.kubernetes.io/component: acceptor
  template:
    metadata:
      labels:
        app.kubernetes.io/name: synod
        app.kubernetes.io/component: acceptor
    spec:
      topologySpreadConstraints:
        - topologyKey: kubernetes.io/hostname
          maxSkew: 1
          whenUnsatisfiable: DoNotSchedule
          nodeTaintsPolicy: Honor
          labelSelector:
            matchLabels:
              app.kubernetes.io/name: synod
              app.kubernetes.io/component: acceptor
        - topologyKey: topology.kubernetes.io/zone
          maxSkew: 1
          whenUnsatisfiable: ScheduleAnyway
          labelSelector:
            matchLabels:
              app.kubernetes.io/name: synod
              app.kubernetes.io/component: acceptor
      containers:
        - name: synod
          image: synod
          args: [acceptor, --data=/var/lib/synod/data]
          resources:
            requests:
              cpu: 250m
              memory: 256Mi
            limits:
              memory: 512Mi
          volumeMounts:
            - name: data
              mountPath: /var/lib/synod
  volumeClaimTemplates:
    - metadata:
        name: data
      spec:
        accessModes: [ReadWriteOnce]
        resources:
          requests:
            storage: 10Gi
---
apiVersion: v1
kind: Service
metadata:
  name: synod-acceptor
  labels:
    app.kubernetes.io/name: synod
    app.kubernetes.io/component: acceptor
spec:
  clusterIP: None
  # A pod becomes ready only after its peers have reached it by name.
  publishNotReadyAddresses: true
  selector:
    app.kubernetes.io/name: synod
    app.kubernetes.io/component: acceptor
  ports:
    - name: peer
      port: 2380
---
apiVersion: policy/v1
kind: PodDisruptionBudget
metadata:
  name: synod-acceptor
  labels:
    app.kubernetes.io/name: synod
    app.kubernetes.io/component: acceptor
spec:
  maxUnavailable: 1
  selector:
    matchLabels:
      app.kubernetes.io/name: synod
      app.kubernetes.io/component: acceptor
