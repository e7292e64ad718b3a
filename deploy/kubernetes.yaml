# An application with cwproxy beside it, for Kubernetes 1.30 or later. See docs/deploy.md.
apiVersion: v1
kind: ServiceAccount
metadata:
  name: shop
  annotations:
    # The role that holds iam-policy.json. EKS Pod Identity needs no annotation.
    eks.amazonaws.com/role-arn: arn:aws:iam::111122223333:role/shop
---
apiVersion: apps/v1
kind: Deployment
metadata:
  name: shop
spec:
  replicas: 2
  selector:
    matchLabels: {app: shop}
  template:
    metadata:
      labels: {app: shop}
    spec:
      serviceAccountName: shop
      terminationGracePeriodSeconds: 60
      containers:
        - name: app
          image: 111122223333.dkr.ecr.us-east-1.amazonaws.com/shop:latest
          lifecycle:
            # Outlasts the proxy's pause and its DRAIN_TIMEOUT.
            preStop: {sleep: {seconds: 30}}
        - name: cwproxy
          image: ghcr.io/awsutils/cwproxy:latest
          ports:
            - {name: http, containerPort: 8081}
          env:
            - {name: APP_NAME, value: shop}
            - {name: APP_PORT, value: "8080"}
            - {name: HEALTH_URLS, value: /health}
            - {name: AWS_REGION, value: us-east-1}
            - {name: LOG_SPOOL_DIR, value: /var/lib/cwproxy}
            - {name: EKS_CLUSTER_NAME, value: production}
            - name: POD_NAME
              valueFrom: {fieldRef: {fieldPath: metadata.name}}
            - name: POD_NAMESPACE
              valueFrom: {fieldRef: {fieldPath: metadata.namespace}}
            - name: NODE_NAME
              valueFrom: {fieldRef: {fieldPath: spec.nodeName}}
          # Passes through the proxy to the application, and is not logged as traffic.
          readinessProbe:
            httpGet: {path: /health, port: http}
          lifecycle:
            # Keeps serving while the pod is taken out of the Service.
            preStop: {sleep: {seconds: 5}}
          resources:
            requests: {cpu: 50m, memory: 64Mi}
            limits: {memory: 256Mi}
          securityContext:
            runAsNonRoot: true
            readOnlyRootFilesystem: true
            allowPrivilegeEscalation: false
            capabilities: {drop: [ALL]}
            seccompProfile: {type: RuntimeDefault}
          volumeMounts:
            - {name: spool, mountPath: /var/lib/cwproxy}
      volumes:
        - name: spool
          emptyDir: {}
---
apiVersion: v1
kind: Service
metadata:
  name: shop
spec:
  selector: {app: shop}
  ports:
    - {name: http, port: 80, targetPort: http}
