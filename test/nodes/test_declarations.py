"""The docs and the configuration files, held to the nodes' declarations."""

import runpy
from pathlib import Path

import pytest
import yaml

from gnss_integrity_nodes import __version__
from gnss_integrity_nodes.nodes.runtime import topics
from gnss_integrity_nodes.nodes.runtime.parameter_file import check_parameter_file
from gnss_integrity_nodes.settings.loading import load_settings

ROOT = Path(__file__).parents[2]
SCRIPT = runpy.run_path(str(ROOT / "scripts/write_reference.py"))


def test_the_reference_is_current():
    for path, text in SCRIPT["pages"]().items():
        assert path.read_text() == text, "run .venv/bin/python scripts/write_reference.py"


def test_each_topic_is_documented():
    pages = "".join(page.read_text() for page in (ROOT / "docs").glob("*.md"))
    names = [topic.name for topic in vars(topics).values() if isinstance(topic, topics.Topic)]
    assert [name for name in names if f"`{name}`" not in pages] == []


@pytest.mark.parametrize(
    "path",
    sorted(path for path in (ROOT / "config").rglob("*.yaml") if path.stem != "robot_localization"),
    ids=lambda path: path.name,
)
def test_a_configuration_file_holds_declared_parameters(path):
    sections = yaml.safe_load(path.read_text())
    nodes = [node for node in SCRIPT["node_classes"]() if f"/**/{node.NAME}" in sections]
    assert nodes
    check_parameter_file(path)
    for node in nodes:
        load_settings(None, sections[f"/**/{node.NAME}"]["ros__parameters"], node.SETTINGS)


def test_the_robot_localization_recipe_fuses_position_and_yaw():
    recipe = yaml.safe_load((ROOT / "config/stacks/robot_localization.yaml").read_text())["/**/ekf_map"][
        "ros__parameters"
    ]
    assert recipe["odom1"] == topics.ODOMETRY.name
    assert [index for index, is_fused in enumerate(recipe["odom1_config"]) if is_fused] == [0, 1, 5]


def test_the_package_and_the_code_have_one_version():
    assert f"<version>{__version__}</version>" in (ROOT / "package.xml").read_text()
