"""Libraries are not taken for the user's code, however Python finds them."""

import os
import subprocess
import sys
import sysconfig
import venv
from pathlib import Path

import pytest
import simpy

from netsim.installation import is_users
from tests.support import ROOT, SMALL, flags


@pytest.mark.slow
def test_a_run_whose_dependencies_come_through_a_pth_file(tmp_path):
    venv.create(tmp_path, symlinks=True)
    site_packages = Path(sysconfig.get_path("purelib", "venv", {"base": tmp_path}))
    (site_packages / "dependencies.pth").write_text(f"{Path(simpy.__file__).parent.parent}\n{ROOT}\n")
    arguments = [tmp_path / "bin/python", "-m", "netsim", "run", "sensors-los", *flags(SMALL)]
    outcome = subprocess.run(arguments, cwd=tmp_path, capture_output=True, text=True, check=False)
    assert outcome.returncode == 0, outcome.stderr


def test_only_what_an_installer_recorded_in_a_folder_is_a_library(tmp_path):
    (tmp_path / "tool-1.0.dist-info").mkdir()
    (tmp_path / "tool-1.0.dist-info/RECORD").write_text("tool/__init__.py,sha256=x,1\nlone.py,sha256=y,2\n")
    assert not is_users(str(tmp_path / "tool/inner/part.py"))
    assert not is_users(str(tmp_path / "lone.py"))
    assert is_users(str(tmp_path / "my_protocol.py"))
    assert is_users(str(tmp_path / "my_package/tool.py"))


def test_a_checkout_of_a_dependency_is_a_library(tmp_path):
    (tmp_path / "simpy").mkdir()
    (tmp_path / "simpy/__init__.py").touch()
    probe = "import simpy; from netsim.installation import is_users; print(simpy.__file__, is_users(simpy.__file__))"
    environment = os.environ | {"PYTHONPATH": f"{tmp_path}{os.pathsep}{ROOT}"}
    printed = subprocess.check_output([sys.executable, "-c", probe], env=environment, text=True)
    assert printed.split() == [str(tmp_path / "simpy/__init__.py"), "False"]
