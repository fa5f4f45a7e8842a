"""Small files for the tests of the readers, written to the current folder."""

from pathlib import Path

from gmot_flow._roads.readers import read_inputs


def write(name, text):
    Path(name).write_text(text, "utf-8")
    return name


def links_of(network, **options):
    return read_inputs(network, **options).roads.links
