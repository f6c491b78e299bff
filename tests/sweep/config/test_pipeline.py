import codecs
import re
import unicodedata
from dataclasses import replace

import pytest

from hhobench import InputError
from hhobench.sweep.config.cases import expand
from hhobench.sweep.config.cluster import choose_cluster
from hhobench.sweep.config.pipeline import read_pipeline
from hhobench.sweep.config.source import shipped_pipelines

BLOCK = '[[cases]]\nmesh = "cartesian2d:8"\n'


def sweep_of(lab, content):
    lab.pipeline.write_bytes(content if isinstance(content, bytes) else content.encode())
    pipeline = read_pipeline(lab.pipeline)
    choose_cluster(pipeline, None, None, None, None)
    return expand(pipeline)


ENCODINGS = {
    "byte-order mark": lambda text: codecs.BOM_UTF8 + text.encode(),
    "utf-16": lambda text: text.replace("\n", "\r\n").encode("utf-16"),
    "utf-16 big-endian": lambda text: codecs.BOM_UTF16_BE + text.encode("utf-16-be"),
    "utf-16 unmarked": lambda text: text.encode("utf-16-le"),
    "carriage returns": lambda text: text.replace("\n", "\r"),
    "capitals": lambda text: text.replace("cartesian2d", "Cartesian2D").replace("vertex", "VERTEX"),
}


@pytest.mark.parametrize("encoding", ENCODINGS)
def test_encoding_line_ends_and_letter_case_change_nothing(lab, encoding):
    text = lab.pipeline.read_text(encoding="utf-8") + 'smoother = ["face", "vertex"]\n'
    clean = sweep_of(lab, text).manifest
    assert replace(sweep_of(lab, ENCODINGS[encoding](text)).manifest, started=clean.started) == clean


def test_a_mesh_is_found_beside_the_pipeline_and_identified_by_its_contents(lab, monkeypatch):
    def keys(name):
        return sweep_of(lab, f'[[cases]]\nmesh = "{name}"').manifest.keys

    monkeypatch.chdir("/")
    lab.write_mesh("copy.OFF")
    lab.write_mesh("other.off", stretch=2)
    assert keys("my mesh é.off") == keys(unicodedata.normalize("NFD", "my mesh é.off")) == keys("copy.OFF")
    assert keys("copy.OFF") != keys("other.off")


MISTAKES = {
    BLOCK + "degre = 1": "line 3, [[cases]] block 1: Unknown parameter 'degre'. Did you mean 'degree'?",
    BLOCK * 2
    + 'smoother = ["face", "vertx"]': "line 5, [[cases]] block 2: Unknown smoother 'vertx'. Did you mean",
    BLOCK + 'smoother = ["face", "edge"]': "line 3, [[cases]] block 1: smoother 'edge' needs a 3D mesh",
    '[[cases]]\nmesh = "cartesian3d:2"\ndegree = [1, 5]': "line 3, [[cases]] block 1: degree goes up to 4",
    BLOCK + "tau = 1.0": "line 3, [[cases]] block 1: tau is the penalty",
    BLOCK + "degree = []": "degree is an empty list",
    BLOCK + "degree = true": "degree must be a whole number",
    BLOCK + "diffusion = nan": "finite numbers",
    BLOCK + "source = 2024-01-02": "finite numbers",
    BLOCK + 'source = "sinn(x)"': "block 1: source",
    BLOCK + 'solver = "pyamgg"': "Did you mean 'pyamg'?",
    BLOCK + "repeats = 3": "Move it above",
    BLOCK + "[cluster]\nworker = 2": "line 4, [cluster]: Unknown key 'worker'",
    BLOCK + '[cluster]\nkind = "slurn"': "Did you mean 'slurm'?",
    BLOCK + '[cluster]\nkind = "Slurm"\nwalltme = "1"': "Did you mean 'walltime'?",
    "repeat = 3\n" + BLOCK: "line 1: Unknown key 'repeat'. Did you mean 'repeats'?",
    "degree = 3\n" + BLOCK: "Move it below",
    'timeout = "soon"\n' + BLOCK: "timeout must be seconds",
    'disk_budget = "-1 GB"\n' + BLOCK: "disk_budget must be a size",
    'name = "../x"\n' + BLOCK: "cannot name a Zarr group",
    '[[case]]\nmesh = "voronoi:4"': "line 1: Unknown key 'case'. Did you mean 'cases'?",
    '[[cases]]\nmesh = "voronio:4"': "Did you mean 'voronoi'?",
    '[[cases]]\nmesh = "absent.msh"': "absent.msh does not exist",
    "[[cases]]\ndegree = 1": "needs a mesh",
    "[[cases]]\nmesh = voronoi:4": "line 2",
    "": "no cases",
    b'name = "caf\xe9"\n': "line 1: this is not UTF-8",
    BLOCK + "[constants]\njump = 1": "line 3: constants belongs to a block of cases. Write [cases.constants]",
    BLOCK + "degree = 1\nDegree = 2": "'degree' and 'Degree' are the same key",
}


@pytest.mark.parametrize("text", MISTAKES)
def test_a_mistake_is_reported_with_its_line(lab, text):
    with pytest.raises(InputError, match=f"study.toml.*{re.escape(MISTAKES[text])}"):
        sweep_of(lab, text)


@pytest.mark.parametrize(
    "block",
    [
        '[[cases]]\nmesh = ["cartesian2d:4", "cartesian3d:4"]\nsmoother = "edge"',
        BLOCK + "degree = [0, 1]\ncoarse_degree = 1",
        BLOCK + 'method = ["hho", "hdg"]\ntau = 2',
    ],
)
def test_a_value_that_is_valid_in_some_cases_is_accepted(lab, block):
    sweep = sweep_of(lab, block)
    assert (len(sweep.specs), len(sweep.invalid)) == (2, 1)


def test_tensors_and_tables_are_values(lab):
    one = sweep_of(lab, BLOCK + 'diffusion = [[1, 0], [0, 9]]\ndirichlet = {"x < 2" = 1}').manifest
    assert not one.axes and one.fixed["diffusion"] == "[[1, 0], [0, 9]]"
    three = sweep_of(lab, BLOCK + 'diffusion = [2, "1 + x", [[1, 0], [0, 9]]]').manifest
    assert three.axes == {"diffusion": [2, "1 + x", "[[1, 0], [0, 9]]"]}


def test_blocks_add_up(lab):
    manifest = sweep_of(lab, f"{BLOCK}degree = [1, 2, 2]\n{BLOCK}levels = [2, 'auto']\n{BLOCK}").manifest
    assert manifest.axes == {"degree": [1, 2], "levels": ["default", 2, "auto"]}
    assert manifest.positions == [[0, 0], [1, 0], [0, 1], [0, 2]]


def test_only_settings_that_change_a_timing_change_a_key(lab):
    def keys(settings):
        return sweep_of(lab, f"{settings}\n{BLOCK}").manifest.keys

    assert keys("") == keys('name = "x"\ntimeout = "1 min"\ndisk_budget = "1GiB"\nrepeats = 1')
    assert len({keys(text)[0] for text in ("", "threads = 1", "repeats = 2", "exclusive = true")}) == 4


def test_ready_made_pipelines_are_found_by_name(lab):
    assert "quick" in shipped_pipelines()
    for name in shipped_pipelines():
        assert expand(read_pipeline(name)).specs
    with pytest.raises(InputError, match="Did you mean 'quick'"):
        read_pipeline("quik")
