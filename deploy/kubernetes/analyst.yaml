# One analyst is active; the other stands by.
apiVersion: apps/v1
kind: Deployment
metadata:
  name: analyst
spec:
  replicas: 2
  selector:
    matchLabels: {app: groundshift, role: analyst}
  template:
    metadata:
      labels: {app: groundshift, role: analyst}
    spec:
      automountServiceAccountToken: false
      enableServiceLinks: false
      securityContext:
        runAsNonRoot: true
        fsGroup: 10001
        fsGroupChangePolicy: OnRootMismatch
        seccompProfile: {type: RuntimeDefault}
      topologySpreadConstraints:
        - maxSkew: 1
          topologyKey: kubernetes.io/hostname
          whenUnsatisfiable: ScheduleAnyway
          labelSelector:
            matchLabels: {app: groundshift, role: analyst}
      containers:
        - name: analyst
          image: groundshift
          args: [serve, /etc/groundshift/groundshift.toml, --log-format, json, --role, analyst, --probe-port, "8000"]
          envFrom:
            - secretRef: {name: groundshift}
          ports:
            - {name: http, containerPort: 8000}
          startupProbe:
            httpGet: {path: /healthz, port: http}
            periodSeconds: 2
            failureThreshold: 90
          livenessProbe:
            httpGet: {path: /healthz, port: http}
            timeoutSeconds: 5
          readinessProbe:
            httpGet: {path: /readyz, port: http}
            periodSeconds: 5
            timeoutSeconds: 5
          # No CPU limit: throttling would delay the burst at the top of each second.
          resources:
            requests: {cpu: 500m, memory: 1Gi}
            limits: {memory: 4Gi}
          securityContext:
            allowPrivilegeEscalation: false
            readOnlyRootFilesystem: true
            capabilities: {drop: [ALL]}
          volumeMounts:
            - {name: config, mountPath: /etc/groundshift, readOnly: true}
            - {name: data, mountPath: /var/lib/groundshift}
            - {name: tmp, mountPath: /tmp}
      volumes:
        - name: config
          configMap: {name: groundshift}
        - name: data
          persistentVolumeClaim: {claimName: groundshift-data}
        - name: tmp
          emptyDir: {}
---
apiVersion: policy/v1
kind: PodDisruptionBudget
metadata:
  name: analyst
spec:
  maxUnavailable: 1
  selector:
    matchLabels: {app: groundshift, role: analyst}
