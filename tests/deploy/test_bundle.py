"""offline_install.sh builds and installs a real bundle; these need no package index."""

import subprocess
import sys
import zipfile

import pytest
from packaging.requirements import Requirement

from deploy import bundle


def wheel(folder, name, *needs):
    path = folder / f"{name}-1.0-py3-none-any.whl"
    with zipfile.ZipFile(path, "w") as archive:
        lines = [f"Name: {name}", *(f"Requires-Dist: {need}" for need in needs)]
        archive.writestr(f"{name}-1.0.dist-info/METADATA", "\n".join(lines))
    return path


@pytest.mark.parametrize(
    ("top", "system", "python", "chosen", "unmet"),
    [
        ("app", "linux", "3.12", {"app", "the_cli", "posix"}, set()),
        ("app", "windows", "3.12", {"app", "the_cli"}, {"colors"}),
        ("app", "linux", "3.11", {"app", "the_cli", "posix"}, {"backport>=2"}),
        ("app[more]", "linux", "3.12", {"app", "the_cli", "posix", "backport"}, set()),
    ],
)
def test_requirements_are_judged_for_the_target_not_for_this_machine(
    tmp_path, top, system, python, chosen, unmet
):
    wheels = [
        wheel(
            tmp_path, "app", "The.CLI", "backport>=2; python_version < '3.12'", "backport; extra == 'more'"
        ),
        wheel(
            tmp_path,
            "the_cli",
            "app",
            "colors; platform_system == 'Windows'",
            "posix; sys_platform != 'win32'",
        ),
        wheel(tmp_path, "posix"),
        wheel(tmp_path, "backport"),
    ]
    found, missing = bundle.select(Requirement(top), wheels, bundle.markers(system, python))
    assert ({path.name.partition("-")[0] for path in found}, missing) == (chosen, unmet)


@pytest.mark.parametrize(
    ("options", "cure"), [([], "Name a new folder"), (["--python", "3.9"], "3.11 or later")]
)
def test_mistakes_are_refused_before_anything_is_fetched(tmp_path, options, cure):
    (tmp_path / "mine.txt").touch()
    command = [sys.executable, bundle.__file__, "linux", tmp_path, *options]
    done = subprocess.run(command, capture_output=True, encoding="utf-8", check=False)
    assert done.returncode == 2
    assert cure in done.stderr
