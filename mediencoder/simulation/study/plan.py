"""From a study file to its cells, methods and seeds."""

import difflib
import hashlib
import json
from collections.abc import Iterator
from dataclasses import dataclass
from pathlib import Path
from typing import Any

from mediencoder.config.catalogue import CATALOGUE
from mediencoder.config.loading import parse, settings_from
from mediencoder.config.recipes import METHODS, merged
from mediencoder.config.run import file_of, parts_in, with_files_from
from mediencoder.config.settings import Settings
from mediencoder.config.simulate import Simulate
from mediencoder.config.study import StudyConfig, StudyMethod
from mediencoder.errors import InputError

RUN_ONLY_KEYS = ("seed", "output", "workers", "confidence", "bootstrap", "until", "codes")
"""Settings of a single run that a method in a study can't have."""


@dataclass(frozen=True)
class Cell:
    """A design at one size."""

    key: str
    """Its name and size, from which its seeds follow."""
    name: str
    spec: Simulate
    methods: tuple[str, ...]
    stated: dict[str, Any]
    """What the study file says of it, apart from sizes and paths."""


@dataclass(frozen=True)
class Method:
    """A way to analyse a data set."""

    settings: Settings
    ignore: tuple[str, ...]
    stated: dict[str, Any]
    """What the study file says of it, with a digest of each file beside the config that it imports or reads."""


@dataclass(frozen=True)
class Plan:
    """A checked study."""

    config: StudyConfig
    cells: dict[str, Cell]
    methods: dict[str, Method]

    @property
    def stated(self) -> dict[str, Any]:
        """The study-wide keys that change what a fit records."""
        return self.config.model_dump(mode="json", include={"seed", "mechanism", "confidence", "effects", "screen"})

    def units(self) -> Iterator[tuple[str, str, int]]:
        """Every fit's cell, method and replication. Replications come in order, so a stopped study is balanced."""
        for replication in range(self.config.replications):
            for cell in self.cells.values():
                yield from ((cell.key, method, replication) for method in cell.methods)

    def seed(self, cell: str, replication: int) -> int:
        """The seed of a data set and of every fit to it."""
        return int(digest([self.config.seed, cell, replication])[:12], 16) % 2**31


def digest(value: Any) -> str:
    """A short, stable digest of plain values."""
    return hashlib.sha256(json.dumps(value, sort_keys=True, default=str).encode()).hexdigest()[:16]


def make_plan(values: dict[str, Any], path: Path) -> Plan:
    """Check the `values` of the study file at `path`. No data are read and no user code is imported."""
    config = parse(StudyConfig, values, str(path))
    methods = {method.name: _method(method, config, path) for method in config.methods}
    if len(methods) < len(config.methods):
        raise InputError(f"{path}: two methods have the same name. Give each its own `name`.")
    cells: dict[str, Cell] = {}
    for cell in _cells(config, path):
        if cell.key in cells:
            raise InputError(f"{path}: two designs are both {cell.key!r}. Give one of them a `name`.")
        cells[cell.key] = cell
    return Plan(config, cells, methods)


def _cells(config: StudyConfig, path: Path) -> Iterator[Cell]:
    known = tuple(method.name for method in config.methods)
    for number, design in enumerate(config.designs, 1):
        source, values = f"{path}: design {number}", dict(design.model_extra or {})
        if "design" not in values:
            raise InputError(f"{source} doesn't say which design it is. Add, for example, `design: cubic`.")
        if unknown := [name for name in design.methods if name not in known]:
            raise InputError(f"{source} names the method {unknown[0]!r}. Add it to the study's `methods`.")
        entry = CATALOGUE.get(str(values["design"]))
        for n in design.n or config.sizes or (entry and entry.sizes) or [None]:
            spec = parse(Simulate, values | {"n": n}, source).absolute(path.parent)
            stated = spec.model_dump(exclude_unset=True, exclude={"n", "p", "q", "config"})
            if config.mechanism == "once" and spec.mechanism is None:
                spec = spec.model_copy(update={"mechanism": config.seed})
            name = design.name or spec.design
            size = f"n={n or 'all'}" if spec.config or spec.entry.sizes else "n={} p={} q={}".format(*spec.shape)
            yield Cell(f"{name} {size}", name, spec, tuple(dict.fromkeys(design.methods)) or known, stated)


def _method(method: StudyMethod, config: StudyConfig, path: Path) -> Method:
    source, changes = f"{path}: method {method.name!r}", dict(method.model_extra or {})
    base = method.base or ("default" if method.name not in METHODS and (changes or method.ignore) else method.name)
    if base not in METHODS:
        nearest = "".join(f" Did you mean {name!r}?" for name in difflib.get_close_matches(base, METHODS, 1))
        raise InputError(
            f"{source}: {base!r} is not one of {', '.join(METHODS)}.{nearest} "
            "A method of your own is a `name` with the settings that differ."
        )
    if refused := [key for key in RUN_ONLY_KEYS if key in changes]:
        raise InputError(f"{source}: a method in a study can't set `{refused[0]}`. Remove it.")
    if isinstance(search := changes.get("search"), dict) and search.get("storage"):
        raise InputError(f"{source}: the data sets of a study can't share a `search.storage`. Remove it.")
    values = with_files_from(path.parent, changes) | {"confidence": config.confidence, "workers": 1}
    settings = settings_from(merged(METHODS[base], values), source)
    stated: dict[str, Any] = {"base": base, **changes}
    if method.ignore:
        stated["ignore"] = sorted(method.ignore)
    for part in parts_in(settings):
        if read := file_of(part):
            stated[read.name] = digest(read.read_bytes().splitlines())
        file = Path(*part.class_path.split(".")[:-1], "__init__.py")
        for candidate in (file, Path(f"{file.parent}.py")):
            if (path.parent / candidate).is_file():
                stated[candidate.as_posix()] = digest((path.parent / candidate).read_bytes().splitlines())
    return Method(settings, method.ignore, json.loads(json.dumps(stated, default=str)))
