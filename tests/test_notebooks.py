import nbformat
import pytest

from docs.notebooks import NOTEBOOKS, execute


@pytest.mark.manual
@pytest.mark.parametrize("path", NOTEBOOKS, ids=lambda path: path.stem)
def test_the_notebook_is_stored_small_with_its_results_and_still_runs(path, request):
    if path.stem == "forrest":
        request.getfixturevalue("shared_data")
    stored = nbformat.read(path, as_version=4)
    shows_results = any(cell.get("outputs") for cell in stored.cells)
    assert shows_results == (path.stem != "partly_cloudy"), "run: make notebooks"
    assert path.stat().st_size < 600_000
    assert any(cell.get("outputs") for cell in execute(path).cells)
