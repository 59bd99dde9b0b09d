# One farm. It needs a ConfigMap and a Secret, both named windcast: see docs/operating.md.
apiVersion: v1
kind: Service
metadata:
  name: windcast
  labels: &labels
    app.kubernetes.io/name: windcast
spec:
  clusterIP: None
  # The metrics matter most while the daemon is not ready.
  publishNotReadyAddresses: true
  selector: *labels
  ports:
    - name: http
      port: 9464
      targetPort: http
---
apiVersion: apps/v1
kind: StatefulSet
metadata:
  name: windcast
  labels: &labels
    app.kubernetes.io/name: windcast
spec:
  serviceName: windcast
  # A second replica would take the first one's session at the broker.
  replicas: 1
  selector:
    matchLabels: *labels
  template:
    metadata:
      labels: *labels
    spec:
      automountServiceAccountToken: false
      # Service links would add WINDCAST_ variables, which is where the config's overrides live.
      enableServiceLinks: false
      terminationGracePeriodSeconds: 60
      securityContext:
        runAsNonRoot: true
        runAsUser: 10001
        runAsGroup: 10001
        fsGroup: 10001
        fsGroupChangePolicy: OnRootMismatch
        seccompProfile:
          type: RuntimeDefault
      containers:
        - name: windcast
          image: windcast:local
          envFrom:
            - secretRef:
                name: windcast
          ports:
            - name: http
              containerPort: 9464
          startupProbe:
            httpGet: {path: /healthz, port: http}
            periodSeconds: 5
            timeoutSeconds: 5
            failureThreshold: 120
          livenessProbe:
            httpGet: {path: /healthz, port: http}
            periodSeconds: 30
            timeoutSeconds: 10
          readinessProbe:
            httpGet: {path: /readyz, port: http}
            periodSeconds: 10
            timeoutSeconds: 10
          resources:
            requests: {cpu: 100m, memory: 512Mi}
            limits: {memory: 2Gi}
          securityContext:
            allowPrivilegeEscalation: false
            readOnlyRootFilesystem: true
            capabilities:
              drop: [ALL]
          volumeMounts:
            - {name: config, mountPath: /etc/windcast, readOnly: true}
            - {name: state, mountPath: /var/lib/windcast}
            - {name: tmp, mountPath: /tmp}
      volumes:
        - name: config
          configMap:
            name: windcast
        - name: tmp
          emptyDir: {}
  volumeClaimTemplates:
    - metadata:
        name: state
      spec:
        accessModes: [ReadWriteOnce]
        resources:
          requests:
            storage: 10Gi
