"""Every file of the deployment, read by the program that owns its format or by that format's checker."""

import re
import shutil
import subprocess
import sys
from pathlib import Path
from typing import get_args

import pytest
import yaml

from modewatch.model.messages import AlarmKind
from modewatch.model.settings.loading import load_settings
from tests.deploy.stack import DASHBOARDS, DEPLOY, ROOT
from tests.support.programs import lacking, require

TOOLS = Path(sys.executable).parent
GRAFANA_SCHEMA = Path(__file__).with_name("grafana-schema")
COMPOSE = yaml.safe_load((ROOT / "docker-compose.yml").read_text())


def run(*command, cwd=ROOT):
    done = subprocess.run(command, cwd=cwd, stdout=subprocess.PIPE, stderr=subprocess.STDOUT, text=True)
    assert done.returncode == 0, done.stdout
    return done.stdout


def test_prometheus_takes_its_settings_and_the_rules_pass_their_tests():
    run(require("promtool"), "check", "config", "deploy/prometheus/prometheus.yml")
    run(require("promtool"), "test", "rules", "deploy/prometheus/rules_test.yml")


def test_every_kind_of_alarm_has_a_rule_and_every_rule_a_test():
    rules, tests = ((DEPLOY / "prometheus" / name).read_text() for name in ("rules.yml", "rules_test.yml"))
    assert set(re.findall(r'kind="(\w+)"', rules)) == set(get_args(AlarmKind))
    assert set(re.findall(r"- alert: (\w+)", rules)) == set(re.findall(r"alertname: (\w+)\n", tests))


@pytest.mark.parametrize(
    ("labels", "receiver"),
    [
        ("alertname=Incident audience=operator", "control-room"),
        ("alertname=ModewatchDown audience=operator", "control-room"),
        ("alertname=LowDamping audience=operator", "nobody"),
        ("alertname=IncidentHandled", "nobody"),
        ("alertname=IncidentRelabelled", "nobody"),
        ("audience=other", "administrators"),
    ],
)
def test_alerts_go_to_their_audience(labels, receiver):
    settings = "--config.file=deploy/alertmanager/alertmanager.yml"
    assert (
        run(require("amtool"), "config", "routes", "test", settings, *labels.split()).split()[-1] == receiver
    )


def test_the_dockerfile_passes_hadolint():
    run(TOOLS / "hadolint", "Dockerfile")


def test_the_compose_file_follows_its_schema():
    run(TOOLS / "check-jsonschema", "--builtin-schema", "vendor.compose-spec", "docker-compose.yml")


@pytest.mark.parametrize("name", COMPOSE["services"])
def test_a_composed_service_is_pinned_private_and_has_no_default_password(name):
    service = COMPOSE["services"][name]
    assert "build" in service or re.search(r":v?\d+\.\d+\.\d+", service["image"])
    assert all(port.startswith("127.0.0.1:") for port in service.get("ports", []))
    assert all(key.endswith("_FILE") for key in service.get("environment", {}) if "PASSWORD" in key)
    mounted = [volume.split(":")[0] for volume in service.get("volumes", [])]
    assert all(source in COMPOSE["volumes"] or (ROOT / source).exists() for source in mounted)


def test_secrets_are_random_private_and_made_once(tmp_path):
    script = shutil.copy(DEPLOY / "make-secrets.sh", tmp_path)

    def make():
        run("sh", script)
        return {path.name: path.read_text() for path in (tmp_path / "secrets").iterdir()}

    secrets = make()
    assert secrets.keys() == COMPOSE["secrets"].keys()
    assert len({secret for secret in secrets.values() if len(secret) == 48}) == len(secrets)
    assert (tmp_path / "secrets").stat().st_mode & 0o077 == 0
    assert make() == secrets


def test_the_manifests_follow_kubernetes_schemas():
    paths = [path for path in DEPLOY.glob("kubernetes/**/*.yaml") if path.name != "kustomization.yaml"]
    output = run(TOOLS / "kubernetes-validate", "--strict", *paths)
    assert (
        output.count("passed") == sum(len(list(yaml.safe_load_all(path.read_text()))) for path in paths) > 10
    )


def test_the_sample_configurations_are_valid(tmp_path):
    for manifest in "modewatch.yaml", "cluster/members.yaml":
        config_map = next(yaml.safe_load_all((DEPLOY / "kubernetes" / manifest).read_text()))
        (tmp_path / "pod.toml").write_text(config_map["data"]["modewatch.toml"])
        assert load_settings(tmp_path / "pod.toml", environment={}).broker.username == "modewatch"
    assert load_settings(DEPLOY / "modewatch.toml", environment={}).sources


def test_systemd_understands_every_line_of_the_unit(tmp_path):
    unit = (DEPLOY / "systemd/modewatch.service").read_text().replace("/opt/modewatch/bin", str(TOOLS))
    (tmp_path / "modewatch.service").write_text(re.sub(r"^#(?=\w+=)", "", unit, flags=re.M))
    assert "modewatch" not in run(require("systemd-analyze"), "verify", tmp_path / "modewatch.service")


def test_the_dashboards_have_grafanas_types_and_a_wrong_one_would_show(tmp_path):
    compiler = GRAFANA_SCHEMA / "node_modules/typescript/bin/tsc"
    if not compiler.exists():
        lacking(f"needs `npm install` in {GRAFANA_SCHEMA.relative_to(ROOT)}")
    lines = [f'import type {{ DashboardJson }} from "{GRAFANA_SCHEMA / "dashboard"}";']
    for path in DASHBOARDS:
        right = " ".join(path.read_text().split())
        lines += [f"({right}) satisfies DashboardJson;"]
        for wrong in right.replace('"showPoints"', '"showDots"'), right.replace('"multi",', '"many",'):
            lines += ["// @ts-expect-error", f"({wrong}) satisfies DashboardJson;"]
    (tmp_path / "dashboards.ts").write_text("\n".join(lines))
    flags = ["--strict", "--noEmit", "--skipLibCheck", "--module", "preserve", "--lib", "es2022"]
    run(require("node"), compiler, *flags, "dashboards.ts", cwd=tmp_path)
