# The namespace and the service account that conf/kubernetes.conf names, with the rights that a
# driver needs to start its executors and to tidy up: kubectl apply -f conf/kubernetes-rbac.yaml
apiVersion: v1
kind: Namespace
metadata:
  name: cem-spark
---
apiVersion: v1
kind: ServiceAccount
metadata:
  name: spark
  namespace: cem-spark
---
apiVersion: rbac.authorization.k8s.io/v1
kind: Role
metadata:
  name: spark
  namespace: cem-spark
rules:
  - apiGroups: [""]
    resources: [pods, services, configmaps, persistentvolumeclaims]
    verbs: [create, get, list, watch, patch, delete, deletecollection]
---
apiVersion: rbac.authorization.k8s.io/v1
kind: RoleBinding
metadata:
  name: spark
  namespace: cem-spark
subjects:
  - kind: ServiceAccount
    name: spark
    namespace: cem-spark
roleRef:
  apiGroup: rbac.authorization.k8s.io
  kind: Role
  name: spark
