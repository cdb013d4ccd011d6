"""The API reference is complete, and the package's metadata agrees with the code."""

import ast
import builtins
import configparser
import doctest
import importlib
import re
import runpy
import symtable
import sys
from importlib.metadata import packages_distributions
from pathlib import Path

import pytest

from astro_amlc.results.flags import ADVICE

ROOT = Path(__file__).parent.parent
MODULES = [f"astro_amlc{name}" for name in ("", ".core", ".compat", ".plotting", ".measure")]
MODULES.append("astro_amlc.survey")
PUBLIC = [f"{name}.{each}" for name in MODULES for each in importlib.import_module(name).__all__]


def find(path):
    module, name = path.rsplit(".", 1)
    return getattr(importlib.import_module(module), name)


def setting(file, section, key):
    parser = configparser.ConfigParser()
    parser.read(ROOT / file, encoding="utf-8")
    return parser[section][key].split()


def test_every_public_name_has_an_example():
    assert [path for path in PUBLIC if ">>> " not in (find(path).__doc__ or "")] == []


def test_every_example_imports_what_it_uses():
    # doctest supplies the module's own names, which a reader who copies the example lacks.
    lacking = {}
    for path in PUBLIC:
        examples = doctest.DocTestParser().get_examples(find(path).__doc__)
        table = symtable.symtable("".join(each.source for each in examples), path, "exec")
        unbound = {each.get_name() for each in table.get_symbols() if not each.is_local()}
        if names := unbound - set(dir(builtins)):
            lacking[path] = names
    assert lacking == {}


def test_every_public_name_is_in_the_reference():
    page = (ROOT / "docs/reference/api.md").read_text(encoding="utf-8")
    listed = [find(f"astro_amlc.{name}") for name in re.findall(r"^   ([\w.]+)$", page, re.M)]
    assert [path for path in PUBLIC if find(path) not in listed] == []


def test_every_flag_is_in_the_reference():
    page = (ROOT / "docs/reference/flags.md").read_text(encoding="utf-8")
    assert re.findall(r"^\| `(\w+)` \|", page, re.M) == list(ADVICE)
    mended = page.partition("that sampling mends:")[2].partition("\n\n")[0]
    assert re.findall(r"`(\w+)`", mended) == [n for n in ADVICE if ADVICE[n].sampling_mends]


def test_the_oldest_environment_pins_every_floor():
    floors = setting("setup.cfg", "options", "install_requires")
    pins = [pin for pin in setting("tox.ini", "testenv:oldest", "deps") if "==" in pin]
    assert pins == [floor.replace(">=", "==") for floor in floors]


def not_provided(imported, required):
    known = {line.split(">=")[0] for line in required}
    providers = packages_distributions()
    libraries = imported - sys.stdlib_module_names - {"astro_amlc"}
    assert "numpy" in libraries
    return [
        name for name in libraries if known.isdisjoint(map(str.lower, providers.get(name, [name])))
    ]


def test_every_library_that_is_imported_is_required():
    imported = set()
    for path in (ROOT / "astro_amlc").rglob("*.py"):
        for node in ast.walk(ast.parse(path.read_text(encoding="utf-8"))):
            if isinstance(node, ast.Import):
                imported |= {alias.name.split(".")[0] for alias in node.names}
            elif isinstance(node, ast.ImportFrom) and not node.level:
                imported.add(node.module.split(".")[0])
    required = setting("setup.cfg", "options", "install_requires")
    for extra in ("arviz", "dask"):
        required += setting("setup.cfg", "options.extras_require", extra)
    assert not_provided(imported, required) == []


def test_the_docs_extra_installs_what_the_examples_import():
    pages = [*ROOT.glob("docs/*/*.md"), *ROOT.glob("notebooks/*.ipynb")]
    text = "\n".join(page.read_text(encoding="utf-8") for page in pages)
    imported = set(re.findall(r'^(?:>>> | +")(?:import|from) (\w+)', text, re.M))
    required = setting("setup.cfg", "options", "install_requires")
    required += setting("setup.cfg", "options.extras_require", "docs")
    assert not_provided(imported, required) == []


@pytest.mark.parametrize("archive", ["WHEEL", "SDIST"])
def test_the_package_check_finds_a_missing_table_and_a_stray_spectrum(archive):
    script = runpy.run_path(str(ROOT / "scripts" / "check_package.py"))
    names = [path.relative_to(ROOT).as_posix() for path in ROOT.glob("astro_amlc/**/*.py")]
    names += [
        "astro_amlc_asdf.py",
        "astro_amlc/py.typed",
        "astro_amlc/lines/atomic/data/quasar.ecsv",
        "tests/io/star.fits",
    ]
    assert script["find_faults"](names, script[f"{archive}_MAY_HOLD"]) == [
        "holds astro_amlc/lines/atomic/data/quasar.ecsv",
        "holds tests/io/star.fits",
        "lacks astro_amlc/lines/atomic/data/transitions.ecsv",
    ]
