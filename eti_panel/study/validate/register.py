"""Check the register's files one by one and column by column, then the linking."""

from collections.abc import Callable, Mapping, Sequence
from functools import partial

from eti_panel.engine.partitions import Store
from eti_panel.engine.workers import Workers
from eti_panel.errors import EtiError
from eti_panel.files.locate import locate
from eti_panel.files.read import Kind, Reader, column_names, dated
from eti_panel.options.register import KeyedOptions, LinkOptions, RegisterOptions
from eti_panel.registers.plan import make_plan
from eti_panel.registers.register import Register
from eti_panel.registers.scatter import open_file
from eti_panel.registers.tables import TablePlan
from eti_panel.study.options import Study
from eti_panel.study.steps import linked_register, named_columns
from eti_panel.study.validate.problems import Validation, attempt, note

IN_MEMORY_BYTES = 10**9
"""Of the columns that are read. Linking more than this needs a folder to work in."""
_BATCH_ROWS = 2**18


def check_register(
    study: Study, complete: bool, workers: Workers, store: Callable[[], Store], on_disk: bool, found: Validation
) -> Register | None:
    """`complete` says that no link or derived column was set aside, so that a column not found is really absent."""
    assert study.register is not None
    readable = _opens(study.register, study.register.id, found)
    links = [link for link in study.link if _opens(link, tuple(link.keys.values()), found)]
    complete &= len(links) == len(study.link)
    wanted, numeric = named_columns(study)
    plan = (
        attempt(found, partial(make_plan, study.register, links, study.columns, wanted, numeric, study.aggregate))
        if readable
        else None
    )
    if plan is None:
        found.unchecked.append("the register's values and all that builds on them, until its files can be read.")
        return None
    note(found, *(map(str, plan.faults) if complete else ()))
    as_read = plan.keying.unkeyed(plan.register) if plan.keying else plan.register
    jobs = [(table, i) for table in (as_read, *plan.links) for i in range(len(table.files))]
    sizes, faults = zip(*workers.map(_check_file, jobs, "Checking files"), strict=True)
    note(found, *(fault for of_file in faults for fault in of_file))
    if plan.faults or any(faults) or not complete:
        found.warnings += plan.warnings
        found.unchecked.append(
            "duplicates, links, the panel and the analyses, until the register's problems are mended."
        )
        return None
    if sum(sizes) > IN_MEMORY_BYTES and not on_disk:
        found.warnings += plan.warnings
        found.unchecked.append(
            "duplicates, links, the panel and the analyses. A register of this size needs --workdir."
        )
        return None

    def build(register: RegisterOptions, links: Sequence[LinkOptions]) -> Register | None:
        changed = study.model_copy(update={"register": register, "link": tuple(links)})
        return attempt(found, partial(linked_register, changed, workers, store()))

    register = build(study.register, links)
    # Linking stops at the first table with duplicates. Letting each pass in turn brings out the next fault.
    passing = {"duplicates": "first", "summed": ()}
    for count in range(len(links) + 1):
        if register is None and "duplicate" in found.problems[-1]:
            lenient = [link.model_copy(update=passing) if i < count else link for i, link in enumerate(links)]
            register = build(study.register.model_copy(update=passing), lenient)
    if register is None:
        found.unchecked.append("the panel and the analyses, until the register's problems are mended.")
    return register


def _opens(options: KeyedOptions, landmarks: tuple[str, ...], found: Validation) -> bool:
    source = options.files
    each = [type(source)((pattern,), source.base) for pattern in source.patterns]
    located = [attempt(found, partial(locate, pattern, landmarks)) for pattern in each]
    names = [attempt(found, partial(column_names, file, options)) for files in located for file in files or ()]
    return None not in located and None not in names


def _check_file(job: tuple[TablePlan, int]) -> tuple[int, list[str]]:
    """The size of the file's columns in memory, and the first fault of each."""
    table, position = job
    reader, columns = open_file(table, position)

    def size(reader: Reader, columns: Mapping[str, Kind]) -> int:
        batches = reader.batches(columns, _BATCH_ROWS)
        return sum(int(dated(batch, table.files[position]).estimated_size()) for batch in batches)

    found = Validation()
    # A column's numbers are read in the light of the others, so only a column at fault is left out of the next try.
    while columns:
        try:
            return size(reader, columns), found.problems
        except EtiError as error:
            note(found, str(error))
            others = {name: kind for name, kind in columns.items() if f"'{name}'" not in str(error)}
            columns = others if len(others) < len(columns) else {}
    return 0, found.problems
