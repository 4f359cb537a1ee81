"""No container is built or run here. The files are held to their schemas, and to the product."""

import json
import subprocess
import sys
import tomllib
from pathlib import Path
from urllib.parse import urlsplit
from xml.etree import ElementTree

import pytest
import yaml

from flowsoft.config.load import parse_config
from tests.support.processes import ANY_ADDRESS, FLOWSOFT, held_port, service_process, until

ROOT = Path(__file__).parents[2]
DOCKERFILE = (ROOT / "deploy/docker/Dockerfile").read_text(encoding="utf-8")
COMPOSE = ROOT / "deploy/docker/compose.yaml"
MANIFEST = ROOT / "deploy/kubernetes/flowsoft.yaml"
RESOURCES = list(yaml.safe_load_all(MANIFEST.read_text(encoding="utf-8")))
SAMPLES = {
    "docker": (ROOT / "deploy/docker/config/plant.toml").read_text(encoding="utf-8"),
    "kubernetes": RESOURCES[0]["data"]["plant.toml"],
}
IMAGE = (
    "flowsoft:" + tomllib.loads((ROOT / "pyproject.toml").read_text(encoding="utf-8"))["project"]["version"]
)


def succeeds(*arguments):
    return subprocess.run([sys.executable, *map(str, arguments)], check=False).returncode == 0


def instruction(name):
    return [line.removeprefix(name).strip() for line in DOCKERFILE.splitlines() if line.startswith(name)][-1]


@pytest.mark.parametrize(
    ("path", "validator", "key"),
    [
        (MANIFEST, ("-m", "kubernetes_validate", "--strict", "-k", "1.33"), "readOnlyRootFilesystem"),
        (COMPOSE, ("-m", "check_jsonschema", "--builtin-schema", "vendor.compose-spec"), "read_only"),
    ],
    ids=["kubernetes", "compose"],
)
def test_it_meets_its_schema_and_a_misspelt_key_would_not(tmp_path, path, validator, key):
    assert succeeds(*validator, path)
    (tmp_path / path.name).write_text(
        path.read_text(encoding="utf-8").replace(key, key + "s"), encoding="utf-8"
    )
    assert not succeeds(*validator, tmp_path / path.name)


@pytest.mark.parametrize("sample", SAMPLES)
def test_a_sample_loads_and_fits_the_image(sample):
    config = parse_config(SAMPLES[sample])
    assert config.live_source().security != "none"
    assert (config.server.refusal(config.users), config.web.refusal(config.users)) == (None, None)
    assert f"{config.server.port} {config.web.port}" == instruction("EXPOSE")
    assert config.state_dir.as_posix().endswith(instruction("VOLUME"))


def test_each_area_has_one_instance_that_its_service_finds():
    areas = []
    services = {each["metadata"]["name"]: each["spec"] for each in RESOURCES if each["kind"] == "Service"}
    for spec in (each["spec"] for each in RESOURCES if each["kind"] == "StatefulSet"):
        pod, labels = spec["template"]["spec"], spec["template"]["metadata"]["labels"]
        [container] = pod["containers"]
        areas += [container["args"][container["args"].index("--area") + 1]] * spec["replicas"]
        assert services.pop(spec["serviceName"])["selector"] == spec["selector"]["matchLabels"] == labels
        assert container["image"] == IMAGE
        assert "{runAsUser}:{runAsGroup}".format(**pod["securityContext"]) == instruction("USER") != "0:0"
    assert sorted(areas) == sorted({valve.area for valve in parse_config(SAMPLES["kubernetes"]).valves})


def test_compose_builds_this_release_from_files_that_exist():
    service = yaml.safe_load(COMPOSE.read_text(encoding="utf-8"))["services"]["flowsoft"]
    context = COMPOSE.parent / service["build"]["context"]
    assert (context / service["build"]["dockerfile"]).read_text(encoding="utf-8") == DOCKERFILE
    assert service["image"] == IMAGE
    copies = [
        line.split()[1:-1] for line in DOCKERFILE.splitlines() if line.startswith("COPY") and "--" not in line
    ]
    allowed = (COMPOSE.parent / "Dockerfile.dockerignore").read_text(encoding="utf-8").splitlines()
    assert all((context / name).exists() and f"!{name}" in allowed for names in copies for name in names)


@pytest.fixture
def nobody():
    """An address at which nothing answers."""
    with held_port() as port:
        yield f"127.0.0.1:{port}"


def is_healthy(address):
    _, *check = json.loads(instruction("HEALTHCHECK").partition("CMD")[2].replace("127.0.0.1:8080", address))
    return succeeds(*check)


async def test_the_sample_starts_and_the_images_health_check_tells(tmp_path, nobody):
    on_loopback = {
        "dcs.example:4840": nobody,
        "0.0.0.0:4841": ANY_ADDRESS,
        "0.0.0.0:8080": ANY_ADDRESS,
        "/var/lib/flowsoft": "state",
    }
    text = SAMPLES["docker"]
    for theirs, ours in on_loopback.items():
        assert theirs in text
        text = text.replace(theirs, ours)
    (tmp_path / "plant.toml").write_text(text, encoding="utf-8")
    subprocess.run([*FLOWSOFT, "cert", "create"], cwd=tmp_path, check=True)
    assert not is_healthy(nobody)
    arguments = [word.removeprefix("/etc/flowsoft/") for word in json.loads(instruction("CMD"))]
    async with service_process(tmp_path / "log", *arguments, cwd=tmp_path) as (process, _, dashboard):
        await until(lambda: is_healthy(urlsplit(dashboard).netloc))
        assert process.poll() is None


def test_the_windows_service_runs_the_environment_that_the_bundle_makes():
    service = ElementTree.parse(ROOT / "deploy/windows/flowsoft-service.xml")
    environment = service.findtext("executable").removesuffix(r"\Scripts\python.exe")
    assert f'"{environment}"' in (ROOT / "deploy/bundle.py").read_text(encoding="utf-8")
