import pytest

from streamsmash.analysis.history.renaming import Renaming
from streamsmash.errors import InputError


def test_a_file_maps_names_and_patterns_and_an_exact_name_comes_first(tmp_path):
    (path := tmp_path / "names.csv").write_text("Tag;Live\nPI.*;old/*\nPI.7;pump/flow\nPI.8;\n")
    renaming = Renaming([str(path), "absent=x"])
    assert [renaming.find(name) for name in ("PI.7", "PI.9", "7")] == ["pump/flow", "old/9", None]
    assert renaming.warnings(["7"]) == ['--rename absent=x matches no name. The names are "7".']


@pytest.mark.parametrize(
    ("given", "problem"),
    [
        (["a="], "as OLD=NEW"),
        (["a*=*/*"], "may not have more stars"),
        (["a=b", "a=c"], '"a" is already renamed to "b"'),
        (["names.csv"], "names.csv: there is no such file"),
    ],
)
def test_a_mapping_that_cannot_work_is_refused(given, problem):
    with pytest.raises(InputError, match=problem):
        Renaming(given)
