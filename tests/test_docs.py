"""Every example in the README and the docs runs, and the API page lists the public names."""

import ast
import doctest
import graphlib
import inspect
import os
import re
import shutil
import subprocess
import sys
from pathlib import Path

import pytest

import sbp_gym

ROOT = Path(__file__).parents[1]
PAGES = [*sorted(ROOT.glob("*.md")), *sorted((ROOT / "docs").rglob("*.md"))]
NOISY = {"train-an-agent.md": 0.45}
"""On another processor, training goes as if it had another seed."""
SLOW = {"train-an-agent.md", "priority.md", "sweeps.md", "fit.md", "optimum.md", "path-bound.md"}
"""The pages whose examples run for long, or compile a kernel that nothing else in CI needs."""
NUMBER = r"\d[\d,]*\.?\d*"


def name_of(page):
    return page.relative_to(ROOT).as_posix().removeprefix("docs/")


def blocks(page, language):
    return re.findall(rf"^```{language}\n(.*?)^```", page.read_text("utf-8"), re.M | re.S)


WITH_EXAMPLES = [
    pytest.param(page, id=name_of(page), marks=[pytest.mark.thorough] * (page.name in SLOW))
    for page in PAGES
    if blocks(page, "(?:python|bash)")
]


@pytest.mark.parametrize("page", WITH_EXAMPLES)
@pytest.mark.long_except("README.md")
def test_examples_run(page, tmp_path):
    """Commands that install things or need a cluster are marked ``sh``, and are not run."""
    for folder in ("agents", "baselines"):
        shutil.copytree(ROOT / folder, tmp_path / folder)
    for block in blocks(page, "(?:toml|python)"):
        if name := re.match(r"# (\w+\.(?:toml|py))\n", block):
            (tmp_path / name[1]).write_text(block, "utf-8")
    path = os.pathsep.join([str(Path(sys.executable).parent), os.environ["PATH"]])
    options = {
        "cwd": tmp_path,
        "env": {**os.environ, "PATH": path},
        "capture_output": True,
        "text": True,
    }
    printed = ""
    for command, language in ((["bash", "-ec"], "bash"), ([sys.executable, "-c"], "python")):
        run = subprocess.run([*command, "\n".join(blocks(page, language))], **options)
        assert run.returncode == 0, run.stderr
        printed += run.stdout
    for shown in blocks(page, "text"):
        assert appears_in(shown, printed, NOISY.get(page.name, 0.05)), printed


def appears_in(shown, printed, share=0.05):
    """The same words, with numbers within a share, or two in their last place. Machines differ."""

    def words(text):
        return re.findall(rf"{NUMBER}|[^\W\d]+", text)

    def agree(ours, theirs):
        if not (ours[0].isdigit() and theirs[0].isdigit()):
            return ours == theirs
        last_place = 10.0 ** -len(ours.partition(".")[2]) if "." in ours.rstrip(".") else 0
        values = [float(one.replace(",", "")) for one in (ours, theirs)]
        return values[0] == pytest.approx(
            values[1], rel=share if last_place else 0.05, abs=2.01 * last_place
        )

    ours, theirs = words(shown), words(printed)
    starts = range(len(theirs) - len(ours) + 1)
    return any(all(map(agree, ours, theirs[start:])) for start in starts)


def test_stale_output_is_noticed():
    assert appears_in("index 16.0 ± 0.12", "rank\n1 index  16.3 ± 0.11 more")
    assert not appears_in("index 16.0", "index 18.0")
    assert not appears_in("index 16.0", "jrs 16.0")


@pytest.mark.filterwarnings("ignore::DeprecationWarning", "ignore::ResourceWarning")
@pytest.mark.long
def test_the_notebook_is_its_tutorial_and_runs(tmp_path):
    nbclient, nbformat = pytest.importorskip("nbclient"), pytest.importorskip("nbformat")
    page = ROOT / "docs" / "tutorials" / "test-a-heuristic.md"
    notebook = nbformat.read(page.with_suffix(".ipynb"), as_version=4)
    cells = [cell for cell in notebook.cells if cell.cell_type == "code"]
    assert [cell.source + "\n" for cell in cells] == blocks(page, "python")
    stored = [cell.outputs[0].text for cell in cells]
    nbclient.NotebookClient(notebook, resources={"metadata": {"path": tmp_path}}).execute()
    for shown, cell in zip(stored, cells, strict=True):
        # A slow run also draws a progress bar, which is an output with no name.
        printed = (one.text for one in cell.outputs if one.get("name") == "stdout")
        assert appears_in(shown, "".join(printed))


@pytest.mark.parametrize("page", PAGES, ids=name_of)
def test_links_and_paths_exist(page):
    text = page.read_text("utf-8")
    assert [
        link
        for link in re.findall(r"\]\((?!http)([^)#]+)", text)
        if not (page.parent / link).exists()
    ] == []
    for path, name in re.findall(
        r"`((?:sbp_gym|tests|baselines|agents|experiments)/[\w./-]*)(?:::(\w+))?`", text
    ):
        assert (ROOT / path).exists(), path
        assert not name or f"def {name}(" in (ROOT / path).read_text("utf-8"), name


def test_the_code_and_the_notebook_name_only_pages_that_exist():
    for folder in ("sbp_gym", "agents", "baselines", "experiments", "scripts"):
        for source in (ROOT / folder).rglob("*.py"):
            for path in re.findall(r"docs/[\w/-]+\.md", source.read_text("utf-8")):
                assert (ROOT / path).exists(), source
    for notebook in (ROOT / "docs").rglob("*.ipynb"):
        for link in re.findall(r"\]\((?!http)([^)#]+)", notebook.read_text("utf-8")):
            assert (notebook.parent / link).exists(), notebook


@pytest.mark.parametrize("name", ["SBPEnv", "SBPMeasuredEnv"])
def test_an_envs_docstring_has_its_sections_and_all_its_arguments(name):
    env = getattr(sbp_gym, name)
    sections = re.findall(r"^## (.*)", inspect.getdoc(env), re.M)
    assert {"Actions", "Observations", "Rewards", "Episode end", "Versions"} <= set(sections)
    assert [
        one for one in inspect.signature(env).parameters if f" {one}: " not in env.__doc__
    ] == []


def test_the_scenario_file_in_the_reference_is_bursty_with_a_cycle_and_moves(tmp_path):
    (text,) = blocks(ROOT / "docs" / "reference" / "scenarios.md", "toml")
    (tmp_path / "shown.toml").write_text(text, "utf-8")
    shown = sbp_gym.load_scenario(tmp_path / "shown.toml")
    assert shown.phases == sbp_gym.load_scenario("bursty").phases
    assert (shown.period, shown.move_budget) == (6, 0.1)


def test_the_api_page_lists_every_public_name():
    text = (ROOT / "docs" / "reference" / "api.md").read_text("utf-8")
    assert [
        name
        for name in [*sbp_gym.__all__, *sbp_gym._OPTIONAL]
        if not re.search(rf"`{name}\b", text)
    ] == []


def test_imports_run_one_way():
    order = [
        "support",
        "scenario",
        "workload",
        "trace",
        "ingest",
        "bound",
        "cluster",
        "world",
        "policies",
        "env",
        "agent",
        "planner",
        "score",
        "report",
        "training",
        "sweep",
        "leaderboard",
        "cli",
    ]
    for rank, layer in enumerate(order):
        for path in (ROOT / "sbp_gym" / layer).rglob("*.py"):
            imported = set(re.findall(r"(?:from|import) sbp_gym\.(\w+)", path.read_text("utf-8")))
            assert not imported & set(order[rank + 1 :]), path


def test_no_modules_import_each_other():
    """Imports inside functions count too. A package is a module of its own here."""
    imports = {}
    for path in (ROOT / "sbp_gym").rglob("*.py"):
        name = ".".join(path.relative_to(ROOT).with_suffix("").parts).removesuffix(".__init__")
        nodes = ast.walk(ast.parse(path.read_text("utf-8")))
        named = {node.module for node in nodes if isinstance(node, ast.ImportFrom)}
        imports[name] = {one for one in named if not f"{name}.".startswith(f"{one}.")}
    del imports["sbp_gym"]  # It loads the public names on first use.
    assert len(list(graphlib.TopologicalSorter(imports).static_order())) > len(imports)


@pytest.mark.parametrize(
    "name", [name for name in [*sbp_gym.__all__, *sbp_gym._OPTIONAL] if "Error" not in name]
)
def test_a_public_name_has_its_arguments_and_an_example_that_runs(name, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    thing = getattr(sbp_gym, name)
    if inspect.isfunction(thing):
        arguments = inspect.signature(thing).parameters
        assert [one for one in arguments if f"    {one}: " not in thing.__doc__] == []
    tests = doctest.DocTestFinder().find(thing, name)
    assert tests[0].examples
    runner = doctest.DocTestRunner()
    assert [runner.run(test).failed for test in tests] == [0] * len(tests)


@pytest.mark.thorough
def test_the_readme_trains_and_scores_an_agent_in_five_lines(capsys):
    """Its block is marked ``py``, so that it is run only here, and with few steps."""
    (block,) = blocks(ROOT / "README.md", "py")
    assert len([line for line in block.splitlines() if line]) == 5
    exec(block.replace("100_000", "1"), {})
    assert re.search(r"PPO.* +[\d.]+ ± ", capsys.readouterr().out)
