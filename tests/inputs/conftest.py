import contextlib

import pytest
from helpers import group_data, save
from inputs.routes import OUT, CommandLine, Interfaces

from nipype_clustermass.report import page


@pytest.fixture(params=[Interfaces, CommandLine], ids=["python", "command"])
def route(request):
    return request.param()


@pytest.fixture(scope="module", autouse=True)
def no_figures():
    """Drawing takes most of a command's time, and tests/report covers it. The text is kept."""
    with pytest.MonkeyPatch.context() as patch:
        patch.setattr(page, "_brain_pictures", lambda *_: ())
        for chart in ("null_distribution", "design_matrix"):
            patch.setattr(page.charts, chart, lambda *_: None)
        yield


@pytest.fixture(scope="module")
def elsewhere(tmp_path_factory):
    """A new current directory, for the fixtures that outlive a test's own."""
    return lambda: contextlib.chdir(tmp_path_factory.mktemp("clean"))


@pytest.fixture(scope="module")
def earlier(elsewhere):
    """The output folder of a finished command."""
    with elsewhere():
        CommandLine().group(save("data.nii", group_data(8, seed=1)))
        return OUT.absolute()
