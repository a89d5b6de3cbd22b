"""What can be checked of the container files without a container engine."""

import os
import re
import shlex
import shutil
import subprocess
import sys
import tomllib
from pathlib import Path

import pytest
import yaml
from distributed.cli import dask_scheduler, dask_worker

ROOT = Path(__file__).parents[1]
DOCKERFILE = (ROOT / "deploy/Dockerfile").read_text()
USER = int(re.search(r"^USER (\d+)$", DOCKERFILE, re.M)[1])


def assert_dask_accepts(command):
    program, role, *arguments = command
    assert program == "dask"
    {"scheduler": dask_scheduler, "worker": dask_worker}[role].main.make_context(role, arguments)


def test_compose_publishes_on_loopback_only_and_not_as_root():
    services = yaml.safe_load((ROOT / "deploy/compose.yaml").read_text())["services"].values()
    assert [port for service in services for port in service.get("ports", ())] == [
        "127.0.0.1:8786:8786"
    ]
    assert USER > 0
    for service in services:
        assert not {"user", "privileged", "network_mode"} & service.keys()
        assert_dask_accepts(service["command"])


def test_the_manifest_stays_inside_its_cluster_and_not_as_root():
    file = tomllib.loads((ROOT / "deploy/kubernetes.toml").read_text())["arguments"][
        "custom_cluster_spec"
    ]
    manifest = yaml.safe_load((ROOT / file).read_text())
    service = manifest["spec"]["scheduler"]["service"]
    assert (service["type"], service["selector"]["dask.org/cluster-name"]) == (
        "ClusterIP",
        manifest["metadata"]["name"],
    )
    for role in ("scheduler", "worker"):
        pod = manifest["spec"][role]["spec"]
        assert pod["securityContext"] == {"runAsNonRoot": True, "runAsUser": USER}
        assert_dask_accepts(pod["containers"][0]["args"])
    ports = manifest["spec"]["scheduler"]["spec"]["containers"][0]["ports"]
    assert {port["targetPort"] for port in service["ports"]} == {port["name"] for port in ports}


@pytest.mark.slow
def test_the_images_install_steps_give_a_working_command():
    here = DOCKERFILE.replace("/opt/", f"{Path.cwd()}/")
    Path("compexp").mkdir()
    for *sources, target in map(str.split, re.findall(r"^COPY (.*)$", here, re.M)):
        for source in sources:
            (shutil.copytree if (ROOT / source).is_dir() else shutil.copy)(ROOT / source, target)
    subprocess.run([sys.executable, "-m", "venv", "image"], check=True)
    env = {key: value for key, value in os.environ.items() if key != "PYTHONPATH"}
    env["PIP_COMPILE"] = "false"  # Most of pip's time, for modules that are never imported.
    env["PATH"] = f"{Path.cwd()}/image/bin{os.pathsep}{env['PATH']}"
    subprocess.run(shlex.split(re.search(r"^RUN (pip .*)$", here, re.M)[1]), env=env, check=True)
    shutil.rmtree("compexp")
    script = "dask worker --help && compexp new oa >job.toml && compexp run job.toml"
    assert "234 classes" in subprocess.check_output(script, shell=True, env=env, text=True)
