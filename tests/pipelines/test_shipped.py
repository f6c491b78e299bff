import pytest

from hhobench.sweep.cases import expand
from hhobench.sweep.pipeline import read_pipeline
from hhobench.sweep.source import shipped_pipelines


@pytest.mark.parametrize("name", shipped_pipelines())
def test_a_ready_made_pipeline_has_its_files_name_and_only_possible_cases(name):
    sweep = expand(read_pipeline(name))
    assert sweep.manifest.name == name
    assert len(sweep.subjects) > 1 and not sweep.refusals
