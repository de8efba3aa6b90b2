import re
import runpy
from pathlib import Path

from swarmfix import paper

ROOT = Path(__file__).parents[2]


def test_the_example_runs_and_finds_the_swarm(capsys):
    runpy.run_path(str(ROOT / "examples" / "paper_closed_form.py"))
    position, _, velocity, _ = map(float, re.findall(r"\d+\.\d+", capsys.readouterr().out))
    assert 0 < position < 0.1
    assert 0 < velocity < 2


def test_the_manual_names_everything_public_and_its_example_runs():
    page = (ROOT / "docs" / "paper.md").read_text(encoding="utf-8")
    assert [name for name in paper.__all__ if f"`{name}" not in page] == []
    [example] = re.findall(r"```python\n(.*?)```", page, re.DOTALL)
    names = {}
    exec(example, names)
    assert abs(names["errors"][1]).max() < 1e-6
