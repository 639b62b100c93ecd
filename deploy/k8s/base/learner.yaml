apiVersion: apps/v1
kind: StatefulSet
metadata:
  name: synod-learner
  labels:
    app.kubernetes.io/name: synod
    app.kubernetes.io/component: learner
spec:
  serviceName: synod-learner
  replicas: 3
  selector:
    matchLabels:
      app.kubernetes.io/name: synod
      app.kubernetes.io/component: learner
  template:
    metadata:
      labels:
        app.kubernetes.io/name: synod
        app.kubernetes.io/component: learner
    spec:
      topologySpreadConstraints:
        # Only a preference, until the component zones makes it a limit.
        - topologyKey: topology.kubernetes.io/zone
          maxSkew: 2
          whenUnsatisfiable: ScheduleAnyway
          labelSelector: &learners
            matchLabels:
              app.kubernetes.io/name: synod
              app.kubernetes.io/component: learner
        # With fewer nodes than minDomains, maxSkew is a plain limit for each node, which no new node can tighten.
        - topologyKey: kubernetes.io/hostname
          maxSkew: 2
          minDomains: 100000
          whenUnsatisfiable: DoNotSchedule
          labelSelector: *learners
      affinity:
        podAntiAffinity:
          preferredDuringSchedulingIgnoredDuringExecution:
            - weight: 100
              podAffinityTerm: { topologyKey: topology.kubernetes.io/zone, labelSelector: *learners }
            - weight: 50
              podAffinityTerm: { topologyKey: kubernetes.io/hostname, labelSelector: *learners }
      containers:
        - name: synod
          image: synod
          args: [learner, --data=/var/lib/synod/data, --listen=0.0.0.0:2379]
          envFrom:
            - configMapRef:
                name: synod-members
          env:
            - name: POD_NAME
              valueFrom:
                fieldRef:
                  fieldPath: metadata.name
            - name: POD_NAMESPACE
              valueFrom:
                fieldRef:
                  fieldPath: metadata.namespace
            - name: CLIENT_SCHEME
              value: http
            - name: SYNOD_ADVERTISE_URL
              value: $(CLIENT_SCHEME)://$(POD_NAME).$(POD_NAMESPACE).svc:2379
            # The quotas, the heap, the memory and the volume must fit each other: see docs/kubernetes.md.
            - name: SYNOD_KEY_QUOTA
              value: 1GiB
            - name: SYNOD_LOG_QUOTA
              value: 5GiB
            - name: NODE_OPTIONS
              value: --max-old-space-size=1280
          ports:
            - name: client
              containerPort: 2379
          # The Service goes on sending new connections for a moment after a pod is deleted.
          lifecycle:
            preStop:
              exec:
                command: [sleep, "2"]
          resources:
            requests:
              cpu: 500m
              memory: 1Gi
            limits:
              memory: 2Gi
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
            storage: 20Gi
---
apiVersion: v1
kind: Service
metadata:
  name: synod-learner
  labels:
    app.kubernetes.io/name: synod
    app.kubernetes.io/component: learner
spec:
  clusterIP: None
  publishNotReadyAddresses: true
  selector:
    app.kubernetes.io/name: synod
    app.kubernetes.io/component: learner
  ports:
    - name: peer
      port: 2380
    - name: client
      port: 2379
---
# The one address that clients need. Unlike the others, it leads only to learners that are ready.
apiVersion: v1
kind: Service
metadata:
  name: synod
  labels:
    app.kubernetes.io/name: synod
    app.kubernetes.io/component: learner
spec:
  selector:
    app.kubernetes.io/name: synod
    app.kubernetes.io/component: learner
  ports:
    - name: client
      port: 2379
      targetPort: client
---
apiVersion: policy/v1
kind: PodDisruptionBudget
metadata:
  name: synod-learner
  labels:
    app.kubernetes.io/name: synod
    app.kubernetes.io/component: learner
spec:
  # One learner can serve. Pods whose volumes cannot move stay down after their eviction, and one node may hold two of three.
  minAvailable: 33%
  selector:
    matchLabels:
      app.kubernetes.io/name: synod
      app.kubernetes.io/component: learner
