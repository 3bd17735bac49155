import numpy as np
import pytest

from nipype_clustermass.simulation import execution
from nipype_clustermass.simulation.execution import run_study
from nipype_clustermass.simulation.studies import STUDIES
from nipype_clustermass.simulation.study import Case, Outcome, ValidationStudy


class Counted:
    """A study of uniform numbers, which counts its data sets and can be interrupted."""

    def __init__(self, n_data_sets=120, stop_at=None):
        self.calls, self.stop_at = 0, stop_at
        self.study = ValidationStudy(
            "uniform", "", tuple(Case(c, self.draw, n_data_sets) for c in "ab")
        )

    def draw(self, rng):
        self.calls += 1
        if self.calls == self.stop_at:
            raise KeyboardInterrupt
        return [Outcome("test", rng.random())]

    def run(self, folder, **settings):
        return np.hstack([case.values for case in run_study(self.study, folder, **settings)])


def test_no_two_data_sets_share_their_numbers(tmp_path):
    both = [Counted().run(tmp_path, seed=seed) for seed in (0, 1)]
    assert len(np.unique(both)) == 2 * 2 * 120


def test_an_interrupted_run_resumes_to_the_same_result(tmp_path):
    with pytest.raises(KeyboardInterrupt):
        Counted(stop_at=110).run(tmp_path / "resumed")
    resumed = Counted()
    assert (resumed.run(tmp_path / "resumed") == Counted().run(tmp_path / "whole")).all()
    assert resumed.calls == 240 - 100


def test_a_damaged_chunk_is_simulated_again(tmp_path):
    expected = Counted(100).run(tmp_path)
    chunk = next(tmp_path.glob("*.npz"))
    chunk.write_bytes(chunk.read_bytes()[:200])
    again = Counted(100)
    assert (again.run(tmp_path) == expected).all()
    assert again.calls == 50


def test_a_quick_run_does_not_stand_in_for_a_full_one(tmp_path):
    quick, full = Counted().run(tmp_path, quick=True), Counted().run(tmp_path)
    assert (quick.shape, full.shape) == ((3, 2), (120, 2))
    assert (quick == full[:3]).all()


@pytest.mark.parametrize("changed", ["_source_bytes", "version"])
def test_results_of_other_code_are_not_taken_up(tmp_path, monkeypatch, request, changed):
    Counted().run(tmp_path)
    monkeypatch.setattr(execution, changed, lambda *_: b"another")
    execution.code_digest.cache_clear()
    request.addfinalizer(execution.code_digest.cache_clear)
    again = Counted()
    again.run(tmp_path)
    assert again.calls == 240


def test_the_digest_reads_the_laws_the_core_and_the_studies():
    source = execution._source_bytes()
    assert b"def log_mass_sf" in source
    assert b"def resampling_result" in source
    assert b"POWER_OF_MASS = ValidationStudy" in source


@pytest.mark.slow
def test_results_do_not_depend_on_the_number_of_processes(tmp_path):
    one, two = (
        run_study(STUDIES["combining"], tmp_path / str(n), quick=True, n_processes=n)
        for n in (1, 2)
    )
    for first, second in zip(one, two, strict=True):
        assert first.cells == second.cells
        np.testing.assert_array_equal(first.values, second.values)


def test_cases_have_distinct_names():
    for study in STUDIES.values():
        assert len({case.name for case in study.cases}) == len(study.cases)
