import subprocess
import sys
from pathlib import Path

import kubernetes_validate
import yaml

import decmc

DOCKER = Path(__file__).resolve().parents[1] / "docker"


def test_the_compose_file_fits_its_schema_and_publishes_nothing():
    path = DOCKER / "compose.yaml"
    command = [sys.executable, "-m", "check_jsonschema", "--builtin-schema", "compose-spec", path]
    subprocess.run(command, check=True)
    compose = yaml.safe_load(path.read_text())
    assert compose["networks"]["ray"]["internal"]
    for service in compose["services"].values():
        assert "ports" not in service
        assert "RAY_AUTH_TOKEN" in service["environment"]
        assert service["image"] == f"decmc:{decmc.__version__}"


def test_the_jobs_kubernetes_parts_fit_their_schemas():
    claim, job = yaml.safe_load_all((DOCKER / "rayjob.yaml").read_text())
    cluster = job["spec"]["rayClusterSpec"]
    assert cluster["authOptions"] == {"mode": "token"}
    groups = [cluster["headGroupSpec"], *cluster["workerGroupSpecs"]]
    pod = {"apiVersion": "v1", "kind": "Pod", "metadata": {"name": "node"}}
    for resource in [claim, *(pod | group["template"] for group in groups)]:
        kubernetes_validate.validate(
            resource, kubernetes_validate.utils.latest_version(), strict=True
        )
