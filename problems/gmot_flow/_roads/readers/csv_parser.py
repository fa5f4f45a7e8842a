"""Python's CSV parser, with no limit on the length of a cell.

A road's shape can exceed `csv.field_size_limit()`, which is one setting for the whole process.
The limit is kept in the extension module behind `csv`, so a second instance of that has its own.
"""

from importlib.util import find_spec, module_from_spec
from types import ModuleType

_LONGEST_CELL = 2**31 - 1  # the most that a C long holds on every platform


def _load_parser() -> ModuleType:
    spec = find_spec("_csv")
    assert spec is not None and spec.loader is not None
    parser = module_from_spec(spec)
    spec.loader.exec_module(parser)
    parser.field_size_limit(_LONGEST_CELL)
    return parser


_parser = _load_parser()
csv_reader, CsvError = _parser.reader, _parser.Error
