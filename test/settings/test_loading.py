import contextlib
import math
from dataclasses import dataclass
from pathlib import Path

import pytest
from hypothesis import given
from hypothesis import strategies as st

from gnss_integrity_nodes.nodes.runtime.parameter_file import check_parameter_file, load_solver_settings
from gnss_integrity_nodes.problems import InputError
from gnss_integrity_nodes.settings.declaration import Settings, setting
from gnss_integrity_nodes.settings.loading import Nodes, load_settings, parse_assignments


@dataclass(frozen=True)
class Example(Settings):
    risk: float = setting(0.5, "", minimum=0.0, maximum=1.0)
    limit_m: float = setting(50.0, "")
    window_epochs: int = setting(10, "")
    hinge: bool = setting(False, "")
    name: str = setting("yes", "")
    lever_arm_m: tuple[float, ...] = setting((0.0, 0.0, 0.0), "")


TEXT = "# Höhe\nrisk: 1e-5\nlimit_m: .inf\nwindow_epochs: 5\nhinge: True\nname: no\nlever_arm_m: [1, 2, -3]\n"
EXPECTED = Example(1e-5, math.inf, 5, True, "no", (1.0, 2.0, -3.0))


def load(folder, content, overrides=None):
    path = folder / "settings.yaml"
    path.write_bytes(content if isinstance(content, bytes) else content.encode())
    return load_settings(
        path, overrides or {}, [Example], Nodes(["estimator", "imu_mechanization"], ["replay"], {"frame_id"})
    )[0]


@pytest.mark.parametrize("encoding", ["utf-8", "utf-8-sig", "utf-16", "utf-16-be", "utf-16-le", "utf-32", "latin-1"])
@pytest.mark.parametrize("line_end", ["\n", "\r\n", "\r"])
def test_a_file_reads_the_same_however_it_was_saved(tmp_path, encoding, line_end):
    assert load(tmp_path, TEXT.replace(": ", ":\t").replace("\n", line_end).encode(encoding)) == EXPECTED


def test_overrides_win_and_may_be_text(tmp_path):
    settings = load(tmp_path, TEXT, parse_assignments(["risk=0.25", "lever_arm_m:=4,5,6", "hinge = off"]))
    assert (settings.risk, settings.lever_arm_m, settings.hinge, settings.window_epochs) == (0.25, (4, 5, 6), False, 5)


def test_a_ros_file_gives_the_solving_nodes_sections_over_the_wildcard(tmp_path):
    text = (
        "car:\n\testimator:\n\t\tros__parameters:\n\t\t\trisk: 0.1\n\t\t\tframe_id: a\n\t\t\tuse_sim_time: true\n"
        "/**:\n  ros__parameters:\n    risk: 0.2\n    limit_m: 7\n"
        "/**/replay:\n  ros__parameters:\n    limit_m: 9\n    rate: 2\n"
    )
    assert load(tmp_path, text) == Example(risk=0.1, limit_m=7.0)


@pytest.mark.parametrize("path", sorted((Path(__file__).parents[2] / "config").glob("*.yaml")), ids=lambda p: p.name)
def test_the_shipped_parameter_files_load_without_a_warning(path, caplog):
    assert load_solver_settings(path, {})[1].horizontal_alert_limit_m > 0
    assert not caplog.records


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ("hinge: true\nlimt_m: 3", "line 2: unknown setting 'limt_m'; did you mean limit_m?"),
        ("estimator:\n  ros__parameters:\n    alert: 3", "line 3: unknown setting 'alert'"),
        ("/**:\n  ros__parameters:\n    limt_m: 3", "did you mean limit_m?"),
        ("estimator:\n  risk: 0.1", "line 2: risk is under 'estimator'"),
        ("risk: 0.1\nrisk: 0.2", "line 2: risk is given twice"),
        ("\nrisk: 2", "line 2: risk is 2.0; it must be from 0 to 1"),
        ("risk: .nan", "must be a number"),
        ("risk:", "must be a number"),
        ("limit_m: 12,5", "decimal point"),
        ("window_epochs: 2.5", "whole number"),
        ("window_epochs: inf", "whole number"),
        ("hinge: 2", "true or false"),
        ("risk: [1, 2]", "one value"),
        ("risk=0.1", "line 1: expected lines of the form"),
        ("risk: [1\nhinge: true", "not valid YAML"),
        ("a: &loop\n  b: *loop", "aliases"),
        ("? [a, b]\n: 1", "line 1: expected a name"),
        pytest.param("a: " + "[" * 2000, "YAML", id="deep"),
    ],
)
def test_a_mistake_is_named_with_its_place(tmp_path, text, message):
    with pytest.raises(InputError, match=r"settings\.yaml") as error:
        load(tmp_path, text)
    assert message in str(error.value)


def test_an_empty_file_and_a_repeated_equal_value_are_harmless(tmp_path):
    assert load(tmp_path, "---\n# nothing\n") == Example()
    assert load(tmp_path, "risk: 0.1\nrisk: 1e-1").risk == 0.1


PIECES = ["risk", "lever_arm_m", "estimator", "ros__parameters", ": ", "\n", "  ", "- ", "? ", *'[]{},1&*a"!|\0']


@given(st.lists(st.sampled_from(PIECES)).map("".join) | st.binary())
def test_any_content_gives_settings_or_an_input_error(tmp_path_factory, content):
    with contextlib.suppress(InputError):
        assert isinstance(load(tmp_path_factory.getbasetemp(), content), Example)


def test_a_choice_may_have_any_case():
    assert load_solver_settings(None, {"method": "SPP", "imu_accel_unit": "G"})[0].method == "spp"


def test_the_mechanizations_section_counts_and_must_agree_with_the_estimators(tmp_path):
    section = "/**/{}:\n  ros__parameters:\n    risk: {}\n".format
    assert load(tmp_path, section("imu_mechanization", 0.1)).risk == 0.1
    with pytest.raises(InputError, match="line 6: risk is given twice"):
        load(tmp_path, section("imu_mechanization", 0.1) + section("estimator", 0.2))


def test_aliases_that_stand_for_billions_of_sections_are_refused(tmp_path):
    levels = (f"a{n}: &a{n} {{{', '.join(f'k{k}: *a{n - 1}' for k in range(50))}}}\n" for n in range(1, 7))
    with pytest.raises(InputError, match="aliases written out"):
        load(tmp_path, "a0: &a0 {}\n" + "".join(levels))


@pytest.mark.parametrize("layout", ["? [{}]\n: 1", "risk: [{}]", "other:\n  ros__parameters:\n    a: [{}]"])
def test_nested_aliases_are_refused_wherever_they_stand(tmp_path, layout):
    levels = (f"&a{n} [{', '.join([f'*a{n - 1}' if n else 'x'] * 9)}]" for n in range(12))
    with pytest.raises(InputError, match="aliases written out"):
        load(tmp_path, layout.format(", ".join(levels)))


def parameter_file(folder, key, *lines):
    path = folder / "vehicle.yaml"
    path.write_text(f"# a car\n{key}:\n  ros__parameters:\n" + "".join(f"    {line}\n" for line in lines))
    return path


@pytest.mark.parametrize("read", [check_parameter_file, lambda path: load_solver_settings(path, {})])
@pytest.mark.parametrize(
    ("key", "line", "words"),
    [
        ("integrity_moniter", "horizontal_alert_limit_m: 5", "'integrity_moniter'; did you mean integrity_monitor"),
        ("/**/monitor", "horizontal_alert_limit_m: 5", "'monitor'"),
        ("gnss_integrity", "method: spp", "'gnss_integrity'"),
        ("/car/Estimator", "method: spp", "did you mean estimator"),
        ("estimator_node", "systems: GE", "did you mean estimator"),
        ("integrity_*", "integrity_risk: 1e-7", "'integrity_\\*'"),
        ("ublox_drivr", "source: /dev/ttyACM1", "did you mean ublox_driver"),
    ],
)
def test_a_key_that_names_no_node_is_refused_by_name(tmp_path, read, key, line, words):
    with pytest.raises(InputError, match=f"line 2: {line.partition(':')[0]} would have no effect .*{words}"):
        read(parameter_file(tmp_path, key, line))


@pytest.mark.parametrize(
    "section",
    [
        ("ekf_filter_node", "publish_tf: true", "map_frame: map", "odom_frame: odom"),
        ("state_estimator", "method: ukf"),
        ("novatel_oem7_driver", "frame_id: gps", "oem7_if: tty", "oem7_tty_baud: 9600"),
        ("controller_server", "FollowPath:", "  plugin: dwb"),
    ],
)
def test_other_packages_nodes_may_share_the_file(tmp_path, caplog, section):
    path = parameter_file(tmp_path, *section)
    path.write_text(path.read_text() + "integrity_monitor:\n  ros__parameters:\n    horizontal_alert_limit_m: 5\n")
    check_parameter_file(path)
    assert load_solver_settings(path, {})[1].horizontal_alert_limit_m == 5
    assert not caplog.records


def test_a_node_may_have_been_renamed(tmp_path):
    path = parameter_file(tmp_path, "front_monitor", "horizontal_alert_limit_m: 5")
    check_parameter_file(path, renamed=["front_monitor"])
    with pytest.raises(InputError, match="front_monitor"):
        check_parameter_file(path)


def test_a_setting_under_the_wrong_node_is_warned_of(tmp_path, caplog):
    load_solver_settings(parameter_file(tmp_path, "visualizer", "horizontal_alert_limit_m: 5"), {})
    assert "line 4: horizontal_alert_limit_m is no parameter of visualizer" in caplog.text


def test_a_parameter_file_of_the_first_release_still_loads(caplog):
    assert load_solver_settings(Path(__file__).with_name("parameters.v1.yaml"), {})[1].horizontal_alert_limit_m == 50
    assert not caplog.records
