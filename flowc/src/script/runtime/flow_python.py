"""The Python side of `script.wit`.

componentize-py runs this file once, and saves the interpreter's memory as a component. Every Python
function shares that component. `load` gives an instance of it the files of one function.
"""

from __future__ import annotations

import builtins
import dataclasses
import datetime
import importlib.machinery
import importlib.resources.abc
import importlib.util
import io
import json
import os
import random
import sys
import traceback
import zlib
from collections.abc import Callable, Iterator, Mapping
from types import ModuleType
from typing import Any

import wit_world
from wit_world.imports import host

# These are ready in every instance. Any other module is compiled when an instance first imports it.
PRELOADED = """
    _strptime array base64 binascii bisect calendar cmath collections collections.abc contextlib copy
    csv decimal difflib encodings.ascii encodings.idna encodings.latin_1 enum
    fnmatch fractions functools hashlib heapq hmac html ipaddress itertools logging
    math numbers operator pathlib pprint re secrets statistics string struct textwrap time typing
    unicodedata urllib.parse uuid warnings __future__
""".split()

# These parts of the standard library need a screen, or only serve to develop Python programs.
LEFT_OUT = {"ensurepip", "idlelib", "pydoc_data", "site-packages", "test", "tkinter", "turtledemo", "venv"}

# A call of `run` ends early when its results pass this size, and the host sends the other jobs again.
RESULT_BYTES = 1 << 20
SHOWN_FRAMES = 8

# How often `run` has been called, and the place of the running job in the present call.
calls = job = 0
# `load` sets these two.
program: Files
function: Callable[..., object]


class NativeExtension(ImportError):
    """An import of machine code. A package that has a slower way in Python catches this."""


class Files:
    """Imports modules from a table of files in memory, as an instance has no file system."""

    def __init__(self, files: Mapping[str, Any], unpack: Callable[[Any], bytes] = bytes) -> None:
        self.files, self.unpack = files, unpack
        self.folders = {path[:at] for path in files for at, c in enumerate(path) if c == "/"}

    def find_spec(
        self, name: str, path: object = None, target: object = None
    ) -> importlib.machinery.ModuleSpec | None:
        stem = name.replace(".", "/")
        for file, is_package in (stem + "/__init__.py", True), (stem + ".py", False):
            if file in self.files:
                return self.spec_of(name, file, is_package)
        if stem + ".native" in self.files:
            raise NativeExtension(
                f"`{name}` is a native extension: it is machine code for one processor and system, "
                "so it cannot run in WASM. Use a package that is written in Python alone",
                name=name,
            )
        if stem in self.folders:
            return importlib.machinery.ModuleSpec(name, None, is_package=True)
        return None

    def spec_of(self, name: str, file: str, is_package: bool) -> importlib.machinery.ModuleSpec:
        loader: Any = self
        spec = importlib.machinery.ModuleSpec(name, loader, origin=file, is_package=is_package)
        spec.has_location = True
        return spec

    def create_module(self, spec: object) -> None:
        return None

    def exec_module(self, module: ModuleType) -> None:
        assert module.__spec__ and module.__spec__.origin
        file = module.__spec__.origin
        exec(compile(self.get_data(file), file, "exec", dont_inherit=True), module.__dict__)

    def get_data(self, path: str) -> bytes:
        if path not in self.files:
            raise FileNotFoundError(path)
        return self.unpack(self.files[path])

    def get_resource_reader(self, name: str) -> Resource:
        return Resource(self, name.replace(".", "/"))

    def find_distributions(self, context: Any) -> Iterator[object]:
        """Tells `importlib.metadata` of the installed packages, which often ask for their version."""
        from importlib.metadata import PathDistribution, Prepared  # type: ignore[attr-defined]

        for folder in sorted(name for name in self.folders if name.endswith(".dist-info")):
            name = Prepared.normalize(folder.partition("-")[0])
            if context.name is None or Prepared.normalize(context.name) == name:
                yield PathDistribution(Resource(self, folder))  # type: ignore[arg-type]


class Resource(importlib.resources.abc.Traversable):
    """A package's data file or folder, for `importlib.resources`."""

    def __init__(self, owner: Files, path: str) -> None:
        self.owner, self.path = owner, path

    @property
    def name(self) -> str:
        return self.path.rpartition("/")[2]

    def files(self) -> Resource:
        return self

    def is_dir(self) -> bool:
        return self.path in self.owner.folders

    def is_file(self) -> bool:
        return self.path in self.owner.files

    def iterdir(self) -> Iterator[Resource]:
        paths = sorted([*self.owner.files, *self.owner.folders])
        return (Resource(self.owner, path) for path in paths if path.rpartition("/")[0] == self.path)

    def joinpath(self, *names: object) -> Resource:
        return Resource(self.owner, "/".join([self.path, *map(str, names)]))

    def read_bytes(self) -> bytes:
        return self.owner.get_data(self.path)

    def read_text(self, encoding: str | None = None, errors: str | None = None) -> str:
        return str(self.open("r", encoding, errors).read())

    def open(self, mode: str = "r", *args: Any, **options: Any) -> Any:
        data = io.BytesIO(self.owner.get_data(self.path))
        return data if "b" in mode else io.TextIOWrapper(data, *args, **options)


def open_file(
    file: Any,
    mode: str = "r",
    buffering: int = -1,
    encoding: str | None = None,
    errors: str | None = None,
    newline: str | None = None,
    *rest: object,
    **options: object,
) -> Any:
    """Stands in for `open`, so that a package can read the data files that lie beside its code."""
    path = None if isinstance(file, int) else os.path.normpath(os.fsdecode(file)).lstrip("/")
    if path and path in program.files and set(mode) <= set("rbt"):
        return Resource(program, path).open(mode, encoding or "utf-8", errors, newline)
    raise PermissionError(f"cannot open {file!r}: a function has no files")


def standard_library() -> Files:
    root, files = os.path.dirname(json.__path__[0]), {}
    for folder, folders, names in os.walk(root):
        folders[:] = sorted(set(folders) - LEFT_OUT)
        for path in (os.path.join(folder, name) for name in sorted(names) if name.endswith(".py")):
            with open(path, "rb") as file:
                files[os.path.relpath(path, root)] = zlib.compress(file.read())
    assert "json/__init__.py" in files, f"the standard library is not in {root}"
    return Files(files, zlib.decompress)


class Printer(io.RawIOBase):
    def writable(self) -> bool:
        return True

    def write(self, data: Any) -> int:
        host.print(job, bytes(data).decode(errors="replace"))
        return len(data)


class JobRandom(random.Random):
    """The generator behind the `random` module. Each job that uses it starts it anew."""

    seeded_for: tuple[int, int] | None

    def seed(self, a: Any = None, version: int = 2) -> None:
        self.seeded_for = (calls, job)
        super().seed(urandom(32) if a is None else a, version)

    def start(self) -> None:
        if self.seeded_for != (calls, job):
            self.seed()

    def random(self) -> float:
        self.start()
        return super().random()

    def getrandbits(self, k: int) -> int:
        self.start()
        return super().getrandbits(k)

    def gauss(self, mu: float = 0.0, sigma: float = 1.0) -> float:
        # It keeps half of each pair that it makes, which must not pass to the next job.
        self.start()
        return super().gauss(mu, sigma)


def urandom(size: int) -> bytes:
    return bytes(host.random(job, size))


def replace_randomness() -> None:
    generator = JobRandom(0)
    for name in random.__all__:
        if getattr(getattr(random, name), "__self__", None) is random._inst:
            setattr(random, name, getattr(generator, name))
    os.urandom = random._urandom = urandom  # type: ignore[attr-defined]
    generator.seeded_for = None


def plain(value: object) -> object:
    """Gives the form in which a value that JSON lacks is sent."""
    if dataclasses.is_dataclass(value) and not isinstance(value, type):
        return {field.name: getattr(value, field.name) for field in dataclasses.fields(value)}
    if isinstance(value, (datetime.date, datetime.time)):
        return value.isoformat()
    raise TypeError(f"a `{type(value).__name__}` is not a value that a flow can carry")


def describe(error: BaseException) -> str:
    """Words an exception, with the places that it passed through, innermost first."""
    places = [
        f"{frame.f_code.co_filename}:{line}"
        for frame, line in traceback.walk_tb(error.__traceback__)
        if frame.f_code.co_filename in program.files
    ]
    # A package may hide the real cause behind a long message of its own.
    cause: BaseException | None = error
    while isinstance(cause, ImportError) and not isinstance(cause, NativeExtension):
        cause = cause.__cause__ or cause.__context__
    error = cause if isinstance(cause, NativeExtension) else error
    text = str(error)
    if isinstance(error, SyntaxError) and error.filename in program.files:
        places.append(f"{error.filename}:{error.lineno}")
        text = error.msg
    elif isinstance(error, ModuleNotFoundError):
        is_standard = (error.name or "").partition(".")[0] in sys.stdlib_module_names
        text += "; Python in WASM lacks it" if is_standard else "; list its package in `requirements.txt`"
    elif isinstance(error, OSError) and error.errno:
        text += "; a function has no files or network"
    places = list(dict.fromkeys(reversed(places)))
    if len(places) > SHOWN_FRAMES:
        places[SHOWN_FRAMES - 1 : -1] = []
    where = " at " + ", from ".join(places) if places else ""
    text = f"{type(error).__name__}{where}" + (f": {text}" if text else "")
    return text.encode(errors="replace").decode()


def unpack(data: bytes) -> dict[str, memoryview]:
    """Reads the program: its files, each as a name and contents, with the entry first."""
    view, at, parts = memoryview(data), 0, []
    while at < len(view):
        length = int.from_bytes(view[at : at + 4], "little")
        parts.append(view[at + 4 : at + 4 + length])
        at += 4 + length
    return {bytes(name).decode(): contents for name, contents in zip(parts[::2], parts[1::2], strict=True)}


class WitWorld(wit_world.WitWorld):  # type: ignore[misc]
    def load(self, data: bytes, name: str) -> str | None:
        global program, function
        program = Files(unpack(data))
        sys.meta_path.append(program)
        builtins.open = io.open = open_file
        entry = next(iter(program.files))
        # The entry may have the name of a standard module, which must keep its place.
        own_name = entry.removesuffix(".py")
        if own_name in sys.stdlib_module_names or own_name in sys.modules or "." in own_name:
            own_name = "__function__"
        spec = program.spec_of(own_name, entry, False)
        module = sys.modules[own_name] = importlib.util.module_from_spec(spec)
        try:
            program.exec_module(module)
            function = getattr(module, name)
        except BaseException as error:
            return describe(error)
        return None

    def run(self, jobs: str, has_large_integers: bool) -> str:
        """Gives a line for each job: nothing, its output as JSON, or `!` and the cause of its failure."""
        global calls, job
        calls += 1
        results, size = [], 0
        for job, inputs in enumerate(json.loads(jobs)):  # noqa: B007
            try:
                value = function(*inputs)
            except BaseException as error:
                result = "!" + describe(error).replace("\n", "\r")
            else:
                try:
                    result = "" if value is None else "".join(encode(value, 0))
                except Exception as error:
                    result = f"!its result cannot be sent: {error}".replace("\n", "\r")
            results.append(result)
            size += len(result)
            if size > RESULT_BYTES:
                break
        return "\n".join(results)


for name in PRELOADED:
    importlib.import_module(name)
encode = json.encoder.c_make_encoder(  # type: ignore[attr-defined]
    None, plain, json.encoder.encode_basestring_ascii, None, ":", ",", False, False, False
)
sys.meta_path[:] = [
    importlib.machinery.BuiltinImporter,
    importlib.machinery.FrozenImporter,
    standard_library(),
]
sys.stdout = sys.stderr = io.TextIOWrapper(Printer(), "utf-8", "replace", write_through=True)
replace_randomness()

# `flowc` reads this list, to tell which imports it must supply.
with open(os.path.join(os.path.dirname(__file__), "standard-modules.txt"), "w") as listing:
    listing.write("\n".join(sorted(sys.stdlib_module_names)))
