"""Verdicts as JUnit XML, which CI systems display."""

import os
import re
from collections.abc import Iterable, Iterator
from contextlib import contextmanager
from dataclasses import dataclass
from pathlib import Path
from typing import TYPE_CHECKING, Literal

from nodes.errors import InputError
from testbed.results.files import replacing
from testbed.studies.validation.expect import Expectation

if TYPE_CHECKING:
    from testbed.studies.validation.result import Validation

_NOT_XML = "[\x00-\x08\x0b\x0c\x0e-\x1f\ud800-\udfff\ufffe\uffff]"


@dataclass(frozen=True)
class JunitCase:
    name: str
    problem: Literal["failure", "error", "skipped"] | None = None
    message: str = ""


def expectation_cases(expectations: Iterable[Expectation]) -> list[JunitCase]:
    return [
        JunitCase(
            f"expect {each.path}",
            "skipped" if not each.applies else None if each.met else "failure",
            str(each),
        )
        for each in expectations
    ]


def validation_cases(validation: "Validation") -> list[JunitCase]:
    cases = []
    for row in validation.compared.rows:
        if differences := validation.differences(row):
            cases.append(JunitCase(row.name, "failure", "; ".join(differences)))
        elif row.outcome == "agrees":
            cases.append(JunitCase(row.name))
        elif row.outcome:
            cases.append(JunitCase(row.name, "skipped", "a run of this length cannot tell"))
    cases += [
        JunitCase(f"receiver: {each.name}", "failure" if each.fault else None, str(each))
        for each in validation.findings
    ]
    cases.append(
        JunitCase(
            "long enough to tell", "failure" if validation.doubts else None, "; ".join(validation.doubts)
        )
    )
    return cases + expectation_cases(validation.expectations)


@contextmanager
def junit_report(path: Path | None, suite: str) -> Iterator[list[JunitCase]]:
    """A list for the block to fill with the verdicts, which are written to `path` however the block ends.

    Until then the file holds an error, so that a run that is killed leaves no earlier pass behind.
    """
    cases: list[JunitCase] = []
    if path is None:
        yield cases
        return
    _check_target(path)
    earlier = path.read_bytes() if path.exists() else None
    _write(path, suite, [JunitCase("run", "error", "the run has not ended, or was killed")])
    try:
        yield cases
    except InputError:  # nothing was started, so nothing is overwritten
        if earlier is None:
            path.unlink()
        else:
            with replacing(path) as temporary:
                temporary.write_bytes(earlier)
        raise
    except BaseException as error:
        _write(path, suite, [JunitCase("run", "error", str(error) or "interrupted"), *cases])
        raise
    _write(path, suite, [JunitCase("run"), *cases])


def _check_target(path: Path) -> None:
    """Before the run, so that an hour on the air is not lost to a typing error."""
    if os.path.lexists(path):
        if not os.path.isfile(path):
            raise InputError(f"{path} is not a plain file; give --junit a name like junit.xml")
        with path.open("rb") as file:
            start = file.read(400)
        if start and b"<testsuite" not in start:
            raise InputError(f"{path} exists and is no JUnit report; give --junit another name")
    folder = next(parent for parent in path.absolute().parents if os.path.exists(parent))
    if not (folder.is_dir() and os.access(folder, os.W_OK)):
        raise InputError(
            f"cannot write {path}, for {folder} is no writable folder; give --junit another name"
        )


def _write(path: Path, suite: str, cases: list[JunitCase]) -> None:
    from xml.etree import ElementTree

    problems: list[str | None] = [case.problem for case in cases]
    counts = {"failures": "failure", "errors": "error", "skipped": "skipped"}
    totals = {"tests": str(len(cases))} | {key: str(problems.count(kind)) for key, kind in counts.items()}
    root = ElementTree.Element("testsuites", totals)
    parent = ElementTree.SubElement(root, "testsuite", totals, name=suite)
    for case in cases:
        element = ElementTree.SubElement(parent, "testcase", classname=suite, name=case.name)
        message = re.sub(_NOT_XML, "?", case.message)
        if case.problem:
            ElementTree.SubElement(element, case.problem, message=message).text = message
        elif message:
            ElementTree.SubElement(element, "system-out").text = message
    ElementTree.indent(root)
    path.parent.mkdir(parents=True, exist_ok=True)
    with replacing(path) as temporary:
        ElementTree.ElementTree(root).write(temporary, encoding="utf-8", xml_declaration=True)
