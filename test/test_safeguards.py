import runpy
from pathlib import Path

ROOT = Path(__file__).parents[1]


def test_each_break_of_a_safeguard_still_finds_its_one_place_in_the_code():
    breaks = runpy.run_path(str(ROOT / "scripts/break_safeguards.py"))["BREAKS"]
    assert [each.name for each in breaks if each.path(ROOT).read_text().count(each.sound) != 1] == []
