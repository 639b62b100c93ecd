# Keeps two days of samples, and loses them with its pod. It sends its alerts nowhere.
apiVersion: apps/v1
kind: Deployment
metadata:
  name: synod-prometheus
spec:
  selector:
    matchLabels:
      app.kubernetes.io/name: synod-prometheus
  template:
    metadata:
      labels:
        app.kubernetes.io/name: synod-prometheus
    spec:
      serviceAccountName: synod-prometheus
      enableServiceLinks: false
      securityContext:
        runAsNonRoot: true
        runAsUser: 65534
        runAsGroup: 65534
        fsGroup: 65534
        seccompProfile:
          type: RuntimeDefault
      containers:
        - name: prometheus
          image: prom/prometheus:v3.5.0
          args:
            - --config.file=/etc/prometheus/prometheus.yaml
            - --storage.tsdb.path=/prometheus
            - --storage.tsdb.retention.time=2d
          ports:
            - name: http
              containerPort: 9090
          readinessProbe:
            httpGet:
              path: /-/ready
              port: http
          resources:
            requests:
              cpu: 50m
              memory: 256Mi
            limits:
              memory: 1Gi
          securityContext:
            allowPrivilegeEscalation: false
            readOnlyRootFilesystem: true
            capabilities:
              drop: [ALL]
          volumeMounts:
            - name: config
              mountPath: /etc/prometheus
            - name: data
              mountPath: /prometheus
      volumes:
        - name: config
          configMap:
            name: synod-prometheus
        - name: data
          emptyDir: {}
---
apiVersion: v1
kind: Service
metadata:
  name: synod-prometheus
spec:
  selector:
    app.kubernetes.io/name: synod-prometheus
  ports:
    - name: http
      port: 9090
      targetPort: http
