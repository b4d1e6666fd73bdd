# The archive. Workers and the analyst write it and the API reads it, so all must see one volume,
# on a file system whose locks work between nodes (NFS 4, CephFS).
apiVersion: v1
kind: PersistentVolumeClaim
metadata:
  name: groundshift-data
spec:
  accessModes: [ReadWriteMany]
  resources:
    requests: {storage: 100Gi}
