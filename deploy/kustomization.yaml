# kubectl apply -k deploy
apiVersion: kustomize.config.k8s.io/v1beta1
kind: Kustomization
namespace: groundshift
resources:
  - kubernetes/storage.yaml
  - kubernetes/redis.yaml
  - kubernetes/worker.yaml
  - kubernetes/analyst.yaml
  - kubernetes/api.yaml
configMapGenerator:
  - name: groundshift
    files:
      - config/groundshift.toml
      - config/stations.csv
images:
  - name: groundshift
    newName: registry.example.org/groundshift
    newTag: 0.2.0
