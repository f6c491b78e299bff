"""Stored values stay readable when their classes move or change."""

import json
from dataclasses import dataclass, is_dataclass
from typing import NamedTuple, get_args, get_type_hints

import numpy as np
import pytest

from hhobench.store.arrays import Damaged
from hhobench.store.codec import decode, encode
from hhobench.store.stored_types import STORED_TYPES, StoredType, without


class Original(NamedTuple):
    diameter: float
    colour: str
    weights: np.ndarray


@dataclass
class WithDefault:
    diameter: float
    colour: str
    weights: np.ndarray
    label: str = "none"


class WithoutColour(NamedTuple):
    diameter: float
    weights: np.ndarray


class WithRadius(NamedTuple):
    radius: float
    weights: np.ndarray


def diameter_to_radius(fields):
    return without("diameter")(fields) | {"radius": fields["diameter"] / 2}


DISC = Original(4.0, "red", np.arange(3))


@pytest.fixture
def register(monkeypatch):
    """Make a class the one with the tag Disc, as a later release would."""

    def register(kind, *migrations):
        path = f"{kind.__module__}:{kind.__name__}"
        monkeypatch.setitem(STORED_TYPES, "Disc", StoredType(path, migrations))

    register(Original)
    return register


def test_the_tree_has_a_tag_and_a_version_but_no_module(register):
    tree, _ = encode(DISC)
    assert (tree["class"], tree["version"]) == ("Disc", 1) and __name__ not in json.dumps(tree)


def test_a_renamed_class_with_a_new_field_takes_the_default(register):
    stored = encode(DISC)
    register(WithDefault)
    disc = decode(*stored)
    assert (type(disc), disc.diameter, disc.label) == (WithDefault, 4.0, "none")


def test_each_version_gets_only_the_migrations_after_it(register):
    stored = [encode((DISC,))]
    register(WithoutColour, without("colour"))
    stored.append(encode((WithoutColour(4.0, DISC.weights),)))
    register(WithRadius, without("colour"), diameter_to_radius)
    stored.append(encode((WithRadius(2.0, DISC.weights),)))
    assert [tree["tuple"][0]["version"] for tree, _ in stored] == [1, 2, 3]
    for tree, arrays in stored:
        (disc,) = decode(tree, arrays)
        assert (type(disc), disc.radius, disc.weights.tolist()) == (WithRadius, 2.0, [0, 1, 2])


def test_a_class_named_by_its_old_module_is_version_1(register):
    register(WithRadius, without("colour"), diameter_to_radius)
    fields = {"diameter": 4.0, "colour": "red", "weights": None}
    assert decode({"class": "hhobench.old.place:Disc", "fields": fields}, {}) == WithRadius(2.0, None)


def test_changed_fields_without_a_migration_are_refused(register):
    stored = encode(DISC)
    register(WithoutColour)
    with pytest.raises(Damaged, match=r"'Disc'.*colour"):
        decode(*stored)


def test_a_newer_version_is_refused(register):
    register(Original, without("other"))
    stored = encode(DISC)
    register(Original)
    with pytest.raises(Damaged, match="version 2 of 'Disc'"):
        decode(*stored)


def test_only_classes_in_the_table_are_written_or_read():
    with pytest.raises(TypeError, match=r"Original.*STORED_TYPES"):
        encode(DISC)
    for name in ("Path", "pathlib:Path", "hhobench.store.folder:Path", "hhobench.mesh.mesh:Gone"):
        with pytest.raises(Damaged):
            decode({"class": name, "fields": {}}, {})


def classes_in(annotation):
    if is_dataclass(annotation) or hasattr(annotation, "_fields"):
        yield annotation
    for argument in get_args(annotation):
        yield from classes_in(argument)


@pytest.mark.parametrize("tag", STORED_TYPES)
def test_each_path_is_where_its_class_is_defined_and_its_fields_can_be_stored(tag):
    kind, paths = STORED_TYPES[tag].load_class(), {stored.path for stored in STORED_TYPES.values()}
    members = [member for hint in get_type_hints(kind).values() for member in classes_in(hint)]
    assert {f"{each.__module__}:{each.__name__}" for each in (kind, *members)} <= paths


def test_a_survey_that_was_stored_with_a_peclet_number_opens():
    survey = decode({"class": "Survey", "version": 1, "fields": {"contrast": 7.0, "peclet": 60.0}}, {})
    assert survey == type(survey)(contrast=7.0)
