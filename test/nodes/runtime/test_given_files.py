import pytest

from gnss_integrity_nodes.nodes.runtime.given_files import check_given_files
from gnss_integrity_nodes.problems import InputError

LIMIT = "{ros__parameters: {horizontal_alert_limit_m: 20}}"
OWN = "horizontal_alert_limit_m", "map_frame", "publish_tf"


@pytest.fixture
def check(tmp_path):
    def run(text, name, own=OWN, is_renamed=False):
        (tmp_path / "car.yaml").write_text(text)
        check_given_files(["node", "--params-file", str(tmp_path / "car.yaml")], name, own, is_renamed=is_renamed)

    return run


def test_other_packages_and_renamed_nodes_may_share_the_file(check):
    check(
        f"integrity_monitor: {LIMIT}\nekf: {{ros__parameters: {{map_frame: map, publish_tf: true}}}}",
        "/integrity_monitor",
    )
    twins = f"/**/front: {LIMIT}\n/**/rear: {LIMIT}"
    check(twins, "/car/front", is_renamed=True)
    check(twins, "/car/estimator", own=["method"])
    check(f"car:\n  integrity_monitor: {LIMIT}", "/car/integrity_monitor")


@pytest.mark.parametrize(
    ("key", "name", "complaint"),
    [
        ("monitor", "/integrity_monitor", "unknown node 'monitor'"),
        ("/**/frnt", "/front", "unknown node 'frnt'"),
        ("integrity_monitor", "/car/integrity_monitor", r"write it as /\*\*/integrity_monitor"),
    ],
)
def test_a_section_that_misses_its_node_is_named(check, key, name, complaint):
    with pytest.raises(InputError, match=complaint):
        check(f"{key}: {LIMIT}", name, is_renamed=name == "/front")
