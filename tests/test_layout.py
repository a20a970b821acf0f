"""The tree stays easy to find one's way in."""

import re
from collections import Counter, defaultdict
from pathlib import Path

ROOT = Path(__file__).parent.parent
MOST_MODULES = 20
MOST_LINES = 320


def sources():
    """`streamsmash/operators` is a link, which some versions of Python follow."""
    paths = (path for top in ("streamsmash", "operators") for path in (ROOT / top).rglob("*.py"))
    return {path.resolve() for path in paths}


def test_no_folder_has_too_many_modules():
    sizes = Counter(path.parent for path in sources() if path.name != "__init__.py")
    assert {folder: size for folder, size in sizes.items() if size > MOST_MODULES} == {}


def test_no_file_is_too_long():
    sizes = {path: path.read_bytes().count(b"\n") for path in sources()}
    assert {path: size for path, size in sizes.items() if size > MOST_LINES} == {}


def test_a_class_name_finds_one_class():
    homes = defaultdict(list)
    for path in sources():
        for name in re.findall(r"^ *class (\w+)[(:\[]", path.read_text("utf-8"), re.MULTILINE):
            homes[name].append(path)
    assert {name: paths for name, paths in homes.items() if len(paths) > 1} == {}
