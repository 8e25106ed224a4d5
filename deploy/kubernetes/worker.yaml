apiVersion: apps/v1
kind: Deployment
metadata:
  name: marginwire-worker
spec:
  replicas: 2
  strategy:
    type: Recreate # so that no close runs under two releases' rules
  selector:
    matchLabels: {app: marginwire, role: worker}
  template:
    metadata:
      labels: {app: marginwire, role: worker}
    spec:
      terminationGracePeriodSeconds: 45 # SIGTERM has each shard take a snapshot; `serve` allows that 30 seconds
      automountServiceAccountToken: false
      enableServiceLinks: false # a service named marginwire would set MARGINWIRE_* variables
      securityContext:
        runAsNonRoot: true
        runAsUser: 10001
        fsGroup: 10001
        seccompProfile: {type: RuntimeDefault}
      initContainers:
        - name: kernels # the warmed ones, to where they can be added to
          image: marginwire:0.1.0
          command: [cp, -R, /var/cache/marginwire/., /kernels]
          securityContext: &confined
            allowPrivilegeEscalation: false
            readOnlyRootFilesystem: true
            capabilities: {drop: [ALL]}
          volumeMounts:
            - {name: kernels, mountPath: /kernels}
      containers:
        - name: worker
          image: marginwire:0.1.0
          args: [serve, --roles, "sequencer,shard"]
          envFrom:
            - configMapRef: {name: marginwire}
          ports:
            - {name: http, containerPort: 6066}
          startupProbe:
            httpGet: {path: /readyz, port: http}
            periodSeconds: 5
            timeoutSeconds: 4
            failureThreshold: 120
          readinessProbe:
            httpGet: {path: /readyz, port: http}
            periodSeconds: 10
            timeoutSeconds: 5
          livenessProbe: # patient, since a broker outage also fails it, and no restart mends that
            httpGet: {path: /healthz, port: http}
            periodSeconds: 30
            timeoutSeconds: 5
            failureThreshold: 20
          resources:
            requests: {cpu: "2", memory: 1Gi}
            limits: {memory: 4Gi}
          securityContext: *confined
          volumeMounts:
            - {name: kernels, mountPath: /var/cache/marginwire}
            - {name: tmp, mountPath: /tmp}
            - {name: secrets, mountPath: /etc/marginwire, readOnly: true}
      volumes:
        - {name: kernels, emptyDir: {}}
        - {name: tmp, emptyDir: {}}
        - name: secrets
          secret: {secretName: marginwire, defaultMode: 288} # 0440
---
apiVersion: policy/v1
kind: PodDisruptionBudget
metadata:
  name: marginwire-worker
spec:
  maxUnavailable: 1
  selector:
    matchLabels: {app: marginwire, role: worker}
