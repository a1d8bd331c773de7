# A Ray cluster with token authentication, and two gateways.
# docs/guides/cluster.md says what to create first.
apiVersion: v1
kind: ConfigMap
metadata:
  name: streamuq-ray-home
data:
  # Without this file Ray asks the cloud providers' metadata addresses where it is.
  ray_bootstrap_config.yaml: "{}"
---
apiVersion: ray.io/v1
kind: RayCluster
metadata:
  name: streamuq
spec:
  headGroupSpec:
    rayStartParams:
      include-dashboard: "false"
      disable-usage-stats: "true"
      node-manager-port: "6380"
    template: &node
      spec:
        securityContext: {runAsNonRoot: true, runAsUser: 10001, fsGroup: 10001}
        containers:
          - name: ray
            image: streamuq:cluster
            env:
              - {name: RAY_AUTH_MODE, value: token}
              - name: RAY_AUTH_TOKEN
                valueFrom: {secretKeyRef: {name: streamuq, key: ray-token}}
              - {name: RAY_USAGE_STATS_ENABLED, value: "0"}
              - {name: RAY_USAGE_STATS_REPORT_URL, value: "http://127.0.0.1:1"}
            # KubeRay's own probes need the dashboard, its agent and wget. These ask the raylet.
            readinessProbe:
              tcpSocket: {port: 6380}
              periodSeconds: 5
            livenessProbe:
              tcpSocket: {port: 6380}
              initialDelaySeconds: 60
              periodSeconds: 10
              failureThreshold: 12
            resources:
              requests: {cpu: "4", memory: 16Gi}
              limits: {cpu: "4", memory: 16Gi}
            volumeMounts:
              - {name: home, mountPath: /data}
              - name: ray-home
                mountPath: /data/ray_bootstrap_config.yaml
                subPath: ray_bootstrap_config.yaml
        volumes:
          - {name: home, emptyDir: {}}
          - {name: ray-home, configMap: {name: streamuq-ray-home}}
  workerGroupSpecs:
    - groupName: shards
      replicas: 2
      minReplicas: 2
      maxReplicas: 2
      rayStartParams: {node-manager-port: "6380"}
      template: *node
---
# A Ray driver must run on a Ray node, so each gateway's pod first joins the cluster as one.
apiVersion: apps/v1
kind: Deployment
metadata:
  name: streamuq-gateway
spec:
  replicas: 2
  selector:
    matchLabels: {app: streamuq-gateway}
  template:
    metadata:
      labels: {app: streamuq-gateway}
    spec:
      securityContext: {runAsNonRoot: true, runAsUser: 10001, fsGroup: 10001}
      containers:
        - name: gateway
          image: streamuq:cluster
          command: [sh, -c]
          args:
            - >-
              ray start --address "$STREAMUQ_RAY" --num-cpus 0 --disable-usage-stats &&
              exec streamuq serve --ingest tcp://0.0.0.0:5555 --publish tcp://0.0.0.0:5556
              --http 0.0.0.0:5557
          env:
            - {name: RAY_AUTH_MODE, value: token}
            - name: RAY_AUTH_TOKEN
              valueFrom: {secretKeyRef: {name: streamuq, key: ray-token}}
            - {name: STREAMUQ_RAY, value: "streamuq-head-svc:6379"}
            - {name: STREAMUQ_SHARDS, value: "12"}
            - {name: STREAMUQ_KEYS, value: /keys}
            - name: STREAMUQ_STATE
              valueFrom: {secretKeyRef: {name: streamuq, key: postgres-url}}
            - name: STREAMUQ_HTTP_TOKEN
              valueFrom: {secretKeyRef: {name: streamuq, key: http-token}}
          ports:
            - {name: ingest, containerPort: 5555}
            - {name: publish, containerPort: 5556}
            - {name: http, containerPort: 5557}
          # Not /readyz, which would take every gateway out of service while one shard recovers.
          readinessProbe:
            httpGet: {path: /healthz, port: http}
          volumeMounts:
            - {name: home, mountPath: /data}
            - {name: server-key, mountPath: /keys/server.key_secret, subPath: server.key_secret}
            - {name: writers, mountPath: /keys/writers}
            - {name: readers, mountPath: /keys/readers}
      volumes:
        - {name: home, emptyDir: {}}
        - {name: server-key, secret: {secretName: streamuq}}
        - {name: writers, configMap: {name: streamuq-writers}}
        - {name: readers, configMap: {name: streamuq-readers, optional: true}}
---
apiVersion: v1
kind: Service
metadata:
  name: streamuq
spec:
  selector: {app: streamuq-gateway}
  # A subscriber's two connections must reach the same gateway.
  sessionAffinity: ClientIP
  ports:
    - {name: ingest, port: 5555}
    - {name: publish, port: 5556}
    - {name: http, port: 5557}
