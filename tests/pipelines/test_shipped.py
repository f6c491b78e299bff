import pytest

from hhobench.sweep.config.cases import expand
from hhobench.sweep.config.pipeline import read_pipeline
from hhobench.sweep.config.source import shipped_pipelines


@pytest.mark.parametrize("name", shipped_pipelines())
def test_a_ready_made_pipeline_has_the_name_of_its_file_and_only_valid_cases(name):
    sweep = expand(read_pipeline(name))
    assert sweep.manifest.name == name
    assert len(sweep.specs) > 1 and not sweep.invalid
