"""Every example in the README and the manual runs, and every link leads somewhere."""

import re
import shlex
import shutil
from pathlib import Path

import matplotlib
import pytest

import cvopdsl
from cvopdsl.cli import main

ROOT = Path(__file__).parent.parent
PAGES = pytest.mark.parametrize(
    "page", [ROOT / "README.md", *sorted(ROOT.glob("docs/**/*.md"))], ids=lambda p: str(p.relative_to(ROOT))
)


@PAGES
def test_examples_run(page, tmp_path, monkeypatch):
    matplotlib.use("agg")
    shutil.copytree(ROOT / "models", tmp_path, dirs_exist_ok=True)
    monkeypatch.chdir(tmp_path)
    names = {}
    for kind, text in re.findall(r"^```(\w*)\n(.*?)^```", page.read_text("utf-8"), re.DOTALL | re.MULTILINE):
        assert kind in ("cvop", "python", "sh", "text", "json", "csv", "lua")
        if kind == "cvop":
            assert cvopdsl.parse(text).check().verdict == "convex"
            if named := re.match(r"# (\w+\.cvop)\n", text):
                Path(named[1]).write_text(text, "utf-8")
        elif kind == "python":
            exec(compile(text, page.name, "exec"), names)
        elif kind == "sh":
            for line in text.replace("\\\n", " ").splitlines():
                program, *arguments = shlex.split(line, comments=True)
                assert program == "cvopdsl"
                with pytest.raises(SystemExit) as ended:
                    main(arguments)
                assert not ended.value.code, line


@PAGES
def test_links_lead_somewhere(page):
    for target, anchor in re.findall(r"\]\((?!http)([\w./-]*)(?:#([\w-]+))?\)", page.read_text("utf-8")):
        path = page.parent / target if target else page
        assert path.exists(), target
        if anchor:
            headings = re.findall(r"^#+ (.*)", path.read_text("utf-8"), re.MULTILINE)
            assert anchor in [re.sub(r"[^\w -]", "", h.lower()).replace(" ", "-") for h in headings]


def test_the_index_and_the_gallery_are_complete():
    index, gallery = ((ROOT / "docs" / name).read_text("utf-8") for name in ("README.md", "gallery.md"))
    pages = [str(page.relative_to(ROOT / "docs").as_posix()) for page in ROOT.glob("docs/**/*.md")]
    assert [page for page in pages if f"({page})" not in index] == ["README.md"]
    assert all(f"(pictures/{model.stem}.png)" in gallery for model in ROOT.glob("models/*.cvop"))
