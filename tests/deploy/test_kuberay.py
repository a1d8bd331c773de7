import yaml

from streamuq.service.config import ServiceOptions
from tests.support import ROOT


def test_every_pod_authenticates_to_ray_and_the_gateway_is_protected():
    manifest = {
        doc["kind"]: doc for doc in yaml.safe_load_all((ROOT / "deploy/kuberay.yaml").read_text())
    }
    cluster = manifest["RayCluster"]["spec"]
    groups = cluster["headGroupSpec"], *cluster["workerGroupSpecs"], manifest["Deployment"]["spec"]
    for group in groups:
        [container] = group["template"]["spec"]["containers"]
        variables = {variable["name"]: variable.get("value") for variable in container["env"]}
        assert variables["RAY_AUTH_MODE"] == "token"
        assert variables["RAY_AUTH_TOKEN"] is None
    own = {
        name[9:].lower(): value or "secret"
        for name, value in variables.items()
        if name.startswith("STREAMUQ_")
    }
    options = ServiceOptions(
        **own | {"shards": int(own["shards"]), "ingest": "tcp://0.0.0.0:1", "http": "0.0.0.0:1"}
    )
    options.check_exposure()


def test_ray_pods_are_probed_without_the_dashboard():
    documents = yaml.safe_load_all((ROOT / "deploy/kuberay.yaml").read_text())
    [cluster] = (doc["spec"] for doc in documents if doc["kind"] == "RayCluster")
    for group in (cluster["headGroupSpec"], *cluster["workerGroupSpecs"]):
        [container] = group["template"]["spec"]["containers"]
        ports = [
            container[f"{kind}Probe"]["tcpSocket"]["port"] for kind in ("liveness", "readiness")
        ]
        assert ports == [int(group["rayStartParams"]["node-manager-port"])] * 2
